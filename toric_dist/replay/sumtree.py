"""A binary tree of sums, for drawing slots in proportion to their weights."""

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import kernel


class SumTree:
    """Node i is the sum of nodes 2i and 2i + 1; slot s is node `capacity + s`.

    A parent is always recomputed from its children, never adjusted by a difference, so the tree is a
    function of its leaves alone: sums cannot drift, and the leaves are all that a checkpoint needs.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._nodes = np.zeros(2 * capacity)

    @property
    def total(self) -> float:
        return float(self._nodes[1])

    @property
    def weights(self) -> Floats:
        """(capacity,), read-only."""
        leaves = self._nodes[self.capacity :]
        leaves.flags.writeable = False
        return leaves

    def set(self, slots: Indices, weights: Floats) -> None:
        """Where a slot is repeated, its last weight stands."""
        if len(slots) != len(weights):
            raise ValueError(f"{len(slots)} slots but {len(weights)} weights")
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError("priorities must be finite and not negative")
        if not np.all((slots >= 0) & (slots < self.capacity)):
            raise IndexError(f"slots must lie in [0, {self.capacity})")
        _set(self._nodes, slots.astype(np.int64) + self.capacity, weights.astype(np.float64))

    def find(self, fractions: Floats) -> Indices:
        """The slot at each fraction in [0, 1] of the total. Never one of weight zero."""
        if not self.total > 0:
            raise ValueError("there is nothing to sample")
        return _find(self._nodes, fractions * self.total) - self.capacity


@kernel
def _set(nodes: Floats, leaves: Indices, weights: Floats) -> None:
    for i in range(len(leaves)):
        node = leaves[i]
        nodes[node] = weights[i]
        while node > 1:
            node >>= 1
            nodes[node] = nodes[2 * node] + nodes[2 * node + 1]


@kernel
def _find(nodes: Floats, masses: Floats) -> Indices:
    leaves = np.empty(len(masses), np.int64)
    for i in range(len(masses)):
        node = 1
        mass = masses[i]
        while 2 * node < len(nodes):
            node *= 2
            # Rounding can leave mass past the last weight; an empty subtree is never entered.
            if mass >= nodes[node] and nodes[node + 1] > 0:
                mass -= nodes[node]
                node += 1
        leaves[i] = node
    return leaves
