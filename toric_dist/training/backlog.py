"""Records that wait, in order, until there are enough of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toric_dist.support.arrays import Array, Floats


class Backlog:
    def __init__(self, record: np.dtype[Any]) -> None:
        self._records = np.zeros(0, record)
        self._priorities: Floats = np.zeros(0, np.float32)

    def __len__(self) -> int:
        return len(self._records)

    def add(self, records: Array, priorities: Floats) -> None:
        self._records = np.concatenate([self._records, records]) if len(self) else records
        self._priorities = np.concatenate([self._priorities, priorities])

    def take(self, count: int) -> tuple[Array, Floats]:
        """The oldest records, and their priorities."""
        records, self._records = np.split(self._records, [count])
        priorities, self._priorities = np.split(self._priorities, [count])
        return records, priorities

    def state(self) -> dict[str, Array]:
        return {"records": self._records.view(np.uint8), "priorities": self._priorities}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._records = state["records"].view(self._records.dtype)
        self._priorities = state["priorities"]
