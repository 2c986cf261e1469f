"""Breadth-first search over a graph that is given as pairs of nodes.

scipy's csgraph gives no potentials, and importing it would add a fifth to the time of a process's first answer.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import stage


class Traversal(NamedTuple):
    """Each is (nodes,)."""

    roots: Indices
    """The lowest node that each is connected to."""
    hops: Indices
    """From that root."""
    potentials: Indices
    """The XOR of the pairs' masks on the way."""


def traverse(nodes: int, pairs: Indices, masks: Indices | None = None) -> Traversal:
    half_edges = np.argsort(pairs, axis=None, kind="stable")
    ends = pairs.ravel().astype(np.int64)
    starts = np.searchsorted(ends[half_edges], np.arange(nodes + 1))
    of_half_edges = np.zeros(len(half_edges), np.uint64) if masks is None else masks[half_edges >> 1].astype(np.uint64)
    found = Traversal(np.full(nodes, -1, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes, np.uint64))
    _traverse(starts, ends[half_edges ^ 1], of_half_edges, found, np.zeros(nodes, np.int64))
    return found


@stage
def _traverse(starts: Indices, neighbours: Indices, masks: Indices, found: Traversal, queue: Indices) -> None:
    for root in range(len(queue)):
        if found.roots[root] >= 0:
            continue
        found.roots[root] = queue[0] = root
        visited, queued = 0, 1
        while visited < queued:
            node = queue[visited]
            visited += 1
            for half_edge in range(starts[node], starts[node + 1]):
                other = neighbours[half_edge]
                if found.roots[other] < 0:
                    found.roots[other] = root
                    found.hops[other] = found.hops[node] + 1
                    found.potentials[other] = found.potentials[node] ^ masks[half_edge]
                    queue[queued] = other
                    queued += 1
