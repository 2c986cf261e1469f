"""Q-learning from rewards and syndromes alone, whose labels are the agent's own flips.

Flips commute, so each flip that an episode made later was as good a move in an earlier state. An episode that clears
its syndrome and draws no penalty therefore labels every action in all of its states. That is self-imitation (Oh et al.,
arXiv 1806.05635): the reward chooses what is imitated, and the other episodes teach only through their returns.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.agent.labelled import LabelledQLearning, counts_of, cross_entropies
from toric_dist.agent.player import Labeller, Pass, Player
from toric_dist.agent.settings import AgentSettings
from toric_dist.support.arrays import Array, Flags, Floats
from toric_dist.training.network import Network
from toric_dist.training.parts import Losses, Seat


class SelfImitation(LabelledQLearning):
    """A record whose counts are all zero has no label, since a state with defects needs a flip."""

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "OwnFlipLabels":
        return OwnFlipLabels(self.settings, self.player(policy, seat, rng), rng)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        if not self.settings.imitation:
            q = network(examples["planes"], examples["actions"])
            return Losses(self.td_losses(q, examples), priorities=(q - examples["targets"]).abs(), q=q)
        q, log_chances = network(examples["planes"], examples["actions"], with_chances=True)
        weights = self.settings.imitation * (examples["counts"].flatten(1).amax(1) > 0)
        losses = self.td_losses(q, examples) + weights * cross_entropies(examples["counts"], log_chances)
        return Losses(losses, priorities=(q - examples["targets"]).abs(), q=q)

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        settings = self.settings
        waiting = settings.actors * settings.envs * settings.max_steps * self.record.itemsize
        return super().working_memory(on_cpu=on_cpu) | {"max_steps": 2 * waiting}


class OwnFlipLabels(Labeller):
    """Holds each record back until its episode has ended, when its return and its label are known."""

    def __init__(self, settings: AgentSettings, player: Player, rng: np.random.Generator) -> None:
        super().__init__(settings, player, rng)
        self._waiting: Array = np.zeros(0, player.record)
        self._sequels: Array = np.zeros(
            0,
            [
                ("env", np.int64),
                ("expected", np.float32),
                ("passes", np.int64),
                ("rewards", np.float32),
                ("flips", np.uint8, player.envs.board.n),
            ],
        )
        """What has followed each waiting record: the rewards of its first `n_steps` passes, and all flips."""

    def step(self, progress: float) -> tuple[Array, Floats]:
        made = self.player.play(progress)
        made.records["action"] = made.actions
        self._follow(made)
        envs = self._sequels["env"]
        has_ended = made.has_ended[envs]
        records, self._waiting = self._waiting[has_ended], self._waiting[~has_ended]
        sequels, self._sequels = self._sequels[has_ended], self._sequels[~has_ended]
        is_imitated = self._is_rewarded(made)[sequels["env"]]
        if self.settings.imitation and is_imitated.any():
            agent, flips = self.player.agent, sequels["flips"][is_imitated]
            before = agent.flips_in(records["planes"][is_imitated]) if agent.span else None
            records["counts"][is_imitated] = counts_of(agent.board, flips, self.settings.sweeps, self.rng, before)
        return records, np.abs(records["target"] - sequels["expected"])

    def _follow(self, made: Pass) -> None:
        new = np.zeros(len(made.records), self._sequels.dtype)
        new["env"] = np.arange(len(new))
        new["expected"] = made.expected
        self._waiting = np.concatenate([self._waiting, made.records])
        self._sequels = sequels = np.concatenate([self._sequels, new])
        sequels["flips"] ^= made.flips[sequels["env"]]
        sequels["passes"] += 1
        is_open = sequels["passes"] <= self.settings.n_steps
        envs = sequels["env"][is_open]
        sequels["rewards"][is_open] += made.rewards[envs]
        targets = sequels["rewards"][is_open] + made.best_next[envs]
        self._waiting["target"][is_open] = np.nan_to_num(targets.astype(np.float32))

    def _is_rewarded(self, made: Pass) -> Flags:
        """The last pass of such an episode cost only its flips. The half keeps that clear of rounding."""
        cost = self.settings.reward_scale * (np.count_nonzero(made.flips, axis=1) + 0.5)
        return np.asarray(made.is_cleared & (made.rewards > -cost))

    def state(self) -> dict[str, Array]:
        waiting = {"waiting": self._waiting.view(np.uint8), "sequels": self._sequels.view(np.uint8)}
        return self.player.state() | waiting

    def restore(self, state: Mapping[str, Array]) -> None:
        self.player.restore(state)
        self._waiting = state["waiting"].view(self._waiting.dtype)
        self._sequels = state["sequels"].view(self._sequels.dtype)
