"""Q-learning with a dense term, whose labels are what is left of the hidden error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.support.arrays import Array, Floats
from toric_dist.toric.objectives.labelled import LabelledQLearning, counts_of, cross_entropies
from toric_dist.toric.objectives.players import ManyFlips
from toric_dist.training.network import Network
from toric_dist.training.task import Collector, Losses, Seat

_SWEEPS = 64


class DenseQLearning(LabelledQLearning):
    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "HiddenErrorLabels":
        return HiddenErrorLabels(self.player(policy, seat, rng))

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        q, log_chances = network(examples["planes"], examples["actions"], with_chances=True)
        losses = self.td_losses(q, examples) + self.settings.dense * cross_entropies(examples["counts"], log_chances)
        return Losses(losses, priorities=(q - examples["targets"]).abs(), q=q)


class HiddenErrorLabels(Collector):
    def __init__(self, player: ManyFlips) -> None:
        self.player = player

    def step(self, progress: float) -> tuple[Array, Floats]:
        player = self.player
        counts = counts_of(player.settings, player.envs.errors, _SWEEPS, player.rng)
        made = player.play(progress)
        targets = made.rewards + made.best_next
        made.records["counts"] = counts
        made.records["target"] = np.nan_to_num(targets.astype(np.float32))
        return made.records, np.abs(targets - made.expected)

    def state(self) -> dict[str, Array]:
        return self.player.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self.player.restore(state)
