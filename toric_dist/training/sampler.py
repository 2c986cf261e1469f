"""The IO role: owns the replay, paces the other two roles, and turns samples into finished batches."""

from collections.abc import Mapping

import numpy as np

from toric_dist.arrays import Array, Bits, Floats, Indices
from toric_dist.lattice.symmetry import ROTATIONS, symmetries
from toric_dist.networks.features import input_planes
from toric_dist.networks.inference import QFunction
from toric_dist.random_state import restore_state, state_of
from toric_dist.replay.buffer import ReplayBuffer
from toric_dist.training.messages import Batch, Chunk, record_dtype, unpack
from toric_dist.training.settings import Settings
from toric_dist.training.target_values import TargetValues


class Sampler:
    """`target` and `latest` hold copies of the learner's target network and, for double Q-learning, its own."""

    def __init__(
        self, settings: Settings, target: QFunction, latest: QFunction | None, rng: np.random.Generator
    ) -> None:
        self.settings, self.target, self.latest, self.rng = settings, target, latest, rng
        self.lattice = target.lattice
        self.replay = ReplayBuffer(
            settings.replay_size, record_dtype(settings), alpha=settings.alpha, beta=settings.beta
        )
        self.sampled = 0
        self._target_values = TargetValues(target)

    def rehearse(self) -> None:
        """Compile the kernels now, so that this does not come out of the training time."""
        scratch = ReplayBuffer(1, record_dtype(self.settings), alpha=1, beta=1)
        scratch.add(np.zeros(1, record_dtype(self.settings)), np.ones(1))
        scratch.sample(1, np.random.default_rng(0))
        self.target(np.zeros((1, self.lattice.n), np.uint8))

    def follow(self, policy: Floats | None, target: Floats | None) -> None:
        """Take whichever of the learner's snapshots are new."""
        for q, weights in ((self.latest, policy), (self.target, target)):
            if q and weights is not None:
                q.network.load_flat_weights(weights)
        if target is not None:
            self._target_values.forget()

    @property
    def _samples_owed(self) -> float:
        return self.settings.samples_per_insert * (self.replay.inserted - self.settings.warm_up) - self.sampled

    # The two conditions overlap by a chunk and a batch, so at least one side can always go on.
    @property
    def may_sample(self) -> bool:
        return self._samples_owed >= 0

    @property
    def may_insert(self) -> bool:
        return (
            self._samples_owed < self.settings.samples_per_insert * self.settings.chunk_size + self.settings.batch_size
        )

    def insert(self, chunk: Chunk) -> None:
        self.replay.add(chunk.records, chunk.priorities)

    def sample(self) -> Batch:
        records, tickets, weights = self.replay.sample(self.settings.batch_size, self.rng)
        self.sampled += len(records)
        syndromes, actions, goals = self._examples(unpack(records["syndrome"], self.lattice.n), records)
        if self.settings.augment:
            turns = symmetries(self.settings.d)[:ROTATIONS]
            syndromes = np.concatenate([turn.of_syndromes(syndromes) for turn in turns])
            actions = np.concatenate([turn.of_actions(actions) for turn in turns])
            goals, weights = np.tile(goals, ROTATIONS), np.tile(weights, ROTATIONS)
        planes = input_planes(self.settings, self.lattice, syndromes)
        return Batch(planes, actions, goals, weights, tickets, np.zeros(len(records), np.float32))

    def _examples(self, syndromes: Bits, records: Array) -> tuple[Bits, Indices, Floats]:
        """The goal is r + γ max Q(s', a'). Only a clear syndrome is final, so a step limit is bootstrapped through."""
        actions = records["action"].astype(np.int64)
        following = syndromes ^ self.lattice.syndromes(self.lattice.flips(actions))
        open_ended = following.any(axis=1)
        goals = records["reward"].copy()
        goals[open_ended] += self.settings.discount * self._values_of(following[open_ended])
        return syndromes, actions, goals

    def _values_of(self, syndromes: Bits) -> Floats:
        if not self.latest:
            return self._target_values(syndromes)
        distinct, where = np.unique(syndromes, axis=0, return_inverse=True)
        best = self.latest(distinct).argmax(axis=1)
        return np.asarray(self.target(distinct)[np.arange(len(best)), best][where])

    def reprioritize(self, batch: Batch) -> None:
        self.replay.update(batch.tickets, batch.priorities)

    def state(self) -> dict[str, Array]:
        return {**self.replay.state(), **self._target_values.state(), "rng": state_of(self.rng)}

    def restore(self, state: Mapping[str, Array], sampled: int) -> None:
        """`sampled` is the learner's count: batches that were on their way to it are drawn again."""
        self.replay.restore(state)
        self._target_values.restore(state)
        restore_state(self.rng, state["rng"])
        self.sampled = sampled
