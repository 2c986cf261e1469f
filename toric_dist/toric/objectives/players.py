"""An actor that plays as the decoder does: many flips in a pass, and with memory if its network has one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Bits, Flags, Floats, Paulis
from toric_dist.toric.game.batched import Step
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import best_flips
from toric_dist.toric.networks.recurrent import Memory
from toric_dist.toric.objectives.q_learning import EpsilonGreedy, best_of
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.task import Seat


class Pass(NamedTuple):
    """One step of every environment. Each field has a row for each."""

    records: Array
    """With the state, and the best of the flips as the action."""
    expected: Floats
    """That action's Q-value."""
    flips: Paulis
    rewards: Floats
    best_next: Floats
    """The value of the state that the flips led to."""
    is_cleared: Flags
    has_ended: Flags
    """By clearing the syndrome, or at the step limit."""


class ManyFlips(EpsilonGreedy):
    def play(self, progress: float) -> Pass:
        lattice = self.envs.lattice
        records = self.new_records()
        actions = self.choose_actions(progress)
        records["action"] = actions
        expected = self.values[np.arange(len(actions)), actions]
        is_greedy = actions == self.values.argmax(axis=1)
        greedy_flips = best_flips(lattice, self.values, self.settings.margin)
        flips = np.where(is_greedy[:, None], greedy_flips, lattice.flips(actions))
        step = self.make(flips)
        best_next = best_of(self.advance(step, progress), step)
        return Pass(
            records, expected, flips, step.rewards, best_next, step.terminated, step.terminated | step.truncated
        )

    def make(self, flips: Paulis) -> Step:
        return self.envs.step(flips)


class Remembering(ManyFlips):
    """Remembers and forgets as the decoder does. A record holds the network's input, hidden state and all."""

    def __init__(
        self, settings: ToricSettings, q: QFunction, record: np.dtype[Any], seat: Seat, rng: np.random.Generator
    ) -> None:
        self._memory = q.blank_memory(settings.envs)
        self._ended = self._memory
        """The memory of the episodes that the last step cut short."""
        self._planes: Array
        """What the network saw when it gave `values`."""
        super().__init__(settings, q, record, seat, rng)

    def reset(self, which: Flags, progress: float) -> None:
        super().reset(which, progress)
        self._memory.forget(which)

    def make(self, flips: Paulis) -> Step:
        step = super().make(flips)
        self._memory.flips[:] ^= flips
        self._memory.forget(self.envs.ages % self.q.span == 0)
        self._ended = Memory(*(part[step.truncated] for part in self._memory))
        return step

    def evaluate(self, cut_short: Bits) -> Floats:
        envs = self.settings.envs
        self._planes = self._memory.planes(self.envs.syndromes, np.arange(envs))
        ended = (part[: len(cut_short)] for part in self._ended)
        both = Memory(*map(np.concatenate, zip(self._memory, ended, strict=True)))
        values = self.q(np.concatenate([self.envs.syndromes, cut_short]), both)
        self._memory.hidden[:] = both.hidden[:envs]
        return values

    def new_records(self) -> Array:
        records = super().new_records()
        records["planes"] = self._planes
        return records

    def state(self) -> dict[str, Array]:
        return {**super().state(), **self._memory._asdict(), "planes": self._planes}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self._memory = Memory(state["flips"], state["hidden"])
        self._planes = state["planes"]
