"""The IO role, after the thesis's Algorithm 2: insert chunks, sample batches, and update priorities."""

from collections.abc import Mapping

import numpy as np

from toric_dist.replay.buffer import ReplayBuffer
from toric_dist.support.arrays import Array
from toric_dist.support.random_state import restore_state, state_of
from toric_dist.training.messages import Message
from toric_dist.training.network import Network
from toric_dist.training.settings import RunSettings
from toric_dist.training.task import Task


class IO:
    """Owns the replay, and paces the other two roles."""

    def __init__(
        self, settings: RunSettings, task: Task, snapshots: Mapping[str, Network], rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.batcher = task.batcher(snapshots, rng)
        self.replay = ReplayBuffer(settings.replay_size, task.record, alpha=settings.alpha, beta=settings.beta)
        self.sampled = 0
        self._rng = rng
        _compile_replay(task)

    @property
    def _samples_owed(self) -> float:
        return self.settings.samples_per_insert * (self.replay.inserted - self.settings.warm_up) - self.sampled

    # The two conditions overlap by a chunk and a batch, so at least one side can always go on.
    @property
    def may_sample(self) -> bool:
        return self._samples_owed >= 0

    @property
    def may_insert(self) -> bool:
        settings = self.settings
        return self._samples_owed < settings.samples_per_insert * settings.chunk_size + settings.batch_size

    def insert(self, chunk: Message) -> None:
        self.replay.add(chunk["records"], chunk["priorities"])

    def sample(self) -> Message:
        records, tickets, importance = self.replay.sample(self.settings.batch_size, self._rng)
        self.sampled += len(records)
        return {
            **self.batcher.examples(records),
            "importance": importance,
            "tickets": tickets,
            "priorities": np.zeros(len(records), np.float32),
        }

    def update_priorities(self, batch: Message) -> None:
        self.replay.update(batch["tickets"], batch["priorities"])

    def state(self) -> dict[str, Array]:
        return {**self.replay.state(), **self.batcher.state(), "rng": state_of(self._rng)}

    def restore(self, state: Mapping[str, Array], sampled: int) -> None:
        """`sampled` is the learner's count: batches that were on their way to it are drawn again."""
        self.replay.restore(state)
        self.batcher.restore(state)
        restore_state(self._rng, state["rng"])
        self.sampled = sampled


def _compile_replay(task: Task) -> None:
    """So that this does not come out of the training time."""
    scratch = ReplayBuffer(1, task.record, alpha=1, beta=1)
    scratch.add(np.zeros(1, task.record), np.ones(1))
    scratch.sample(1, np.random.default_rng(0))
