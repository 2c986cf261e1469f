"""Q-learning with a dense term, whose labels are what is left of the hidden error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.agent.labelled import LabelledQLearning, counts_of, cross_entropies
from toric_dist.agent.player import Labeller
from toric_dist.support.arrays import Array, Floats
from toric_dist.training.network import Network
from toric_dist.training.parts import Losses, Seat


class DenseQLearning(LabelledQLearning):
    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "HiddenErrorLabels":
        return HiddenErrorLabels(self.settings, self.player(policy, seat, rng), rng)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        q, log_chances = network(examples["planes"], examples["actions"], with_chances=True)
        losses = self.td_losses(q, examples) + self.settings.dense * cross_entropies(examples["counts"], log_chances)
        return Losses(losses, priorities=(q - examples["targets"]).abs(), q=q)


class HiddenErrorLabels(Labeller):
    def step(self, progress: float) -> tuple[Array, Floats]:
        envs = self.player.envs
        counts = counts_of(envs.board, envs.errors, envs.board.sweeps, self.rng, self.player.memory.flips)
        made = self.player.play(progress)
        targets = made.rewards + made.best_next
        made.records["action"] = made.actions
        made.records["counts"] = counts
        made.records["target"] = np.nan_to_num(targets.astype(np.float32))
        return made.records, np.abs(targets - made.expected)
