"""A ring of records, sampled by priority."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toric_dist.replay.sumtree import SumTree
from toric_dist.support.arrays import Array, Floats, Indices

PRIORITY_FLOOR = 1e-4
"""Added to every priority, so that a record which once fitted perfectly can still be drawn."""


class Sample(NamedTuple):
    records: Array
    tickets: Indices
    weights: Floats


class ReplayBuffer:
    """Draws record i with probability ∝ priority^alpha, and weights it by that probability^-beta.

    A record's ticket is the number of records added before it, and its slot is its ticket modulo the
    capacity. So a ticket tells whether its slot has been overwritten since, at no cost in memory.
    """

    def __init__(self, capacity: int, record: np.dtype[Any], *, alpha: float, beta: float) -> None:
        self.capacity = capacity
        self.alpha = alpha
        self.beta = beta
        self.inserted = 0
        self._records = np.zeros(capacity, record)
        self._tree = SumTree(capacity)

    def __len__(self) -> int:
        return min(self.inserted, self.capacity)

    @staticmethod
    def bytes_per_record(record: np.dtype[Any]) -> int:
        return record.itemsize + 2 * np.dtype(np.float64).itemsize

    def add(self, records: Array, priorities: Floats) -> None:
        slots = np.arange(self.inserted, self.inserted + len(records)) % self.capacity
        self._tree.set(slots, self._masses(priorities))
        self._records[slots[-self.capacity :]] = records[-self.capacity :]
        self.inserted += len(records)

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """One draw from each of `count` equal shares of the total. The largest weight in the sample is 1."""
        slots = self._tree.find((np.arange(count) + rng.random(count)) / count)
        masses = self._tree.weights[slots]
        newest = self.inserted - 1
        tickets = newest - (newest - slots) % self.capacity
        return Sample(self._records[slots], tickets, ((masses.min() / masses) ** self.beta).astype(np.float32))

    def update(self, tickets: Indices, priorities: Floats) -> None:
        """Set new priorities, except for records that have been overwritten since they were sampled."""
        present = tickets >= self.inserted - self.capacity
        self._tree.set(tickets[present] % self.capacity, self._masses(priorities)[present])

    def state(self) -> dict[str, Array]:
        return {
            "records": self._records[: len(self)].view(np.uint8),
            "masses": self._tree.weights[: len(self)],
            "inserted": np.array([self.inserted]),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.inserted = int(state["inserted"][0])
        self._records[: len(self)] = state["records"].view(self._records.dtype)
        self._tree.set(np.arange(len(self)), state["masses"])

    def _masses(self, priorities: Floats) -> Floats:
        # Checked before the power, which would hide a NaN when alpha is 0.
        if not np.all(np.isfinite(priorities) & (priorities >= 0)):
            raise ValueError("priorities must be finite and not negative")
        return np.asarray((priorities.astype(np.float64) + PRIORITY_FLOOR) ** self.alpha)
