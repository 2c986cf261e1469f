"""The actor, after the thesis's Algorithm 1: act, fill a local buffer, and send it on with first priorities."""

from collections.abc import Mapping

import numpy as np

from toric_dist.support.arrays import Array
from toric_dist.support.random_state import restore_state, state_of
from toric_dist.training.backlog import Backlog
from toric_dist.training.messages import Message
from toric_dist.training.network import Network
from toric_dist.training.parts import Seat
from toric_dist.training.settings import RunSettings
from toric_dist.training.task import Task


class Actor:
    def __init__(
        self, settings: RunSettings, task: Task, policy: Network, seat: Seat, rng: np.random.Generator
    ) -> None:
        self.policy = policy
        self.collector = task.collector(policy, seat, rng)
        self._rng = rng
        self._chunk_size = settings.chunk_size
        self._buffer = Backlog(task.record)

    def step(self, progress: float) -> Message | None:
        """Step every environment once. Returns a chunk whenever the local buffer holds one."""
        # A diverging network is the learner's to report; here it must only not poison the tree.
        with np.errstate(invalid="ignore", over="ignore"):
            records, priorities = self.collector.step(progress)
            priorities = np.nan_to_num(priorities.astype(np.float32))
        self._buffer.add(records, priorities)
        if len(self._buffer) < self._chunk_size:
            return None
        records, priorities = self._buffer.take(self._chunk_size)
        return {"records": records, "priorities": priorities}

    def state(self) -> dict[str, Array]:
        return {**self.collector.state(), **self._buffer.state(), "rng": state_of(self._rng)}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.collector.restore(state)
        self._buffer.restore(state)
        restore_state(self._rng, state["rng"])
