"""Q-learning with a dense term: one reward teaches one action, and the hidden error teaches all 3n.

A flip that is no part of the error must be undone, which costs two steps. So the network writes Q(s, a) as V(s) and a
term in the chance that a is part of the error, and both losses train that chance.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.support.arrays import Array, Floats, Paulis
from toric_dist.toric.classical.chains import equilibrate
from toric_dist.toric.game.batched import Step
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, lattice_of
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.policy import best_flips
from toric_dist.toric.objectives.q_learning import EpsilonGreedy
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.toric.objectives.toric_task import ToricTask, packed_field
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.task import Batcher, Losses, Seat

_SWEEPS = 64  # over errors equivalent to the hidden one; a label counts those that have each flip


class DenseQLearning(ToricTask):
    """The actor bootstraps from its own copy of the network, so IO only gathers records, and can feed a GPU."""

    def __init__(self, settings: ToricSettings) -> None:
        super().__init__(settings)
        d = settings.d
        n = 2 * d * d
        batch = settings.batch_size
        self.record = np.dtype(
            [packed_field("syndrome", n), ("action", np.uint16), ("target", np.float32), ("counts", np.uint8, (3, n))]
        )
        self.examples = {
            "planes": Field((batch, d, d, settings.channels), np.float32),
            "actions": Field((batch,), np.int64),
            "targets": Field((batch,), np.float32),
            "counts": Field((batch, 3, n), np.uint8),
        }

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "ManyFlips":
        return ManyFlips(self.settings, self.q_function(policy), self.record, seat, rng)

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Gatherer(self.settings)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        q, log_chances = network(examples["planes"], examples["actions"], with_chances=True)
        loss = F.huber_loss if self.settings.loss == "huber" else F.mse_loss
        flipped = examples["counts"] / _SWEEPS
        labels = torch.cat([1 - flipped.sum(1, keepdim=True), flipped], 1)
        cross_entropy = -(labels * log_chances).sum((1, 2))
        losses = loss(q, examples["targets"], reduction="none") + self.settings.dense * cross_entropy
        return Losses(losses, priorities=(q - examples["targets"]).abs(), q=q)


class ManyFlips(EpsilonGreedy):
    """Plays as the decoder does, k flips a step. The first is the transition's action, with a k-step return."""

    def step(self, progress: float) -> tuple[Array, Floats]:
        envs = self.envs
        everyone = np.arange(self.settings.envs)
        records = self.new_records()
        shares = equilibrate(envs.lattice, envs.errors, envs.noise.odds(self.settings.prior), _SWEEPS, self.rng)
        records["counts"] = shares[:, ACTION_PAULIS] * _SWEEPS
        actions = self.choose_actions(progress)
        expected = self.values[everyone, actions]
        is_greedy = actions == self.values.argmax(axis=1)
        greedy_flips = best_flips(envs.lattice, self.values, self.settings.margin)
        flips = np.where(is_greedy[:, None], greedy_flips, envs.lattice.flips(actions))

        step = self.make(flips)
        targets = step.rewards * np.count_nonzero(flips, axis=1) + self.advance(step, progress)
        records["action"] = actions
        records["target"] = np.nan_to_num(targets.astype(np.float32))
        return records, np.abs(targets - expected)

    def make(self, flips: Paulis) -> Step:
        return self.envs.step(flips)


class _Gatherer(Batcher):
    def __init__(self, settings: ToricSettings) -> None:
        self._settings = settings
        self._lattice = lattice_of(settings.d)

    def examples(self, records: Array) -> dict[str, Array]:
        syndromes = np.unpackbits(records["syndrome"], axis=1, count=self._lattice.n)
        return {
            "planes": input_planes(self._settings, self._lattice, syndromes),
            "actions": records["action"].astype(np.int64),
            "targets": records["target"].copy(),
            "counts": records["counts"].copy(),
        }
