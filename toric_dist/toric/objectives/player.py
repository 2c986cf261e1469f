"""An actor is episodes, a policy that plays them, and a labeller that turns each pass into records."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Bits, Flags, Floats, Indices, Paulis
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import best_flips
from toric_dist.toric.networks.recurrent import Memory
from toric_dist.toric.objectives import schedules
from toric_dist.toric.objectives.episodes import Episodes
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.task import Collector, Seat

Policy = Callable[[Bits, Floats, float], tuple[Indices, Paulis]]
"""Syndromes, their Q-values and the run's progress -> each environment's best action, and all of its flips."""


class Pass(NamedTuple):
    """One step of every environment. Each field has a row for each."""

    records: Array
    """With the state that it began in, and nothing else so far."""
    actions: Indices
    expected: Floats
    """Those actions' Q-values."""
    flips: Paulis
    rewards: Floats
    next_values: Floats
    """The Q-values of the state that the flips led to."""
    is_cleared: Flags
    has_ended: Flags
    """By clearing the syndrome, or at the step limit."""

    @property
    def best_next(self) -> Floats:
        return np.where(self.is_cleared, 0, self.next_values.max(axis=1))


def epsilon_greedy(settings: ToricSettings, q: QFunction, seat: Seat, rng: np.random.Generator) -> Policy:
    """Beside labels, a greedy step makes all the flips that the decoder would. Otherwise a step is one flip."""
    ladder = schedules.epsilon_ladder(settings, seat.number, seat.actors)

    def choose(syndromes: Bits, values: Floats, progress: float) -> tuple[Indices, Paulis]:
        explores = rng.random(settings.envs) < schedules.epsilons(settings, ladder, progress)
        best = values.argmax(axis=1)
        actions = best.copy()
        legal = q.lattice.legal_actions(syndromes[explores], q.noise.x_only)
        actions[explores] = np.where(legal, rng.random(legal.shape), -1).argmax(axis=1)
        flips = q.lattice.flips(actions)
        if settings.is_labelled:
            flips = np.where((actions == best)[:, None], best_flips(q.lattice, values, settings.margin), flips)
        return actions, flips

    return choose


class Player:
    """Remembers and forgets as the decoder does. `values` are the Q-values of the states that it is in."""

    def __init__(self, episodes: Episodes, q: QFunction, policy: Policy, record: np.dtype[Any]) -> None:
        self.envs, self.q, self.record = episodes.envs, q, record
        self._episodes, self._policy = episodes, policy
        self._memory = q.blank_memory(len(self.envs.ages))
        self._planes: Array = np.zeros(0, np.int8)
        """What a network with memory saw when it gave `values`, hidden state and all."""
        self._evaluate(self.envs.syndromes[:0], q.blank_memory(0))

    def play(self, progress: float) -> Pass:
        envs, memory = self.envs, self._memory
        records = np.zeros(len(envs.ages), self.record)
        records["syndrome"] = np.packbits(envs.syndromes, axis=1)
        actions, flips = self._policy(envs.syndromes, self.values, progress)
        expected = self.values[np.arange(len(actions)), actions]
        step = envs.step(flips)
        if self.q.span:
            records["planes"] = self._planes
            memory.flips[:] ^= flips
            memory.forget(envs.ages % self.q.span == 0)
        has_ended = step.terminated | step.truncated
        # A state at the step limit is not final, so whoever bootstraps needs its value.
        is_cut = step.truncated & (self.q.spec.objective != "hindsight")
        cut_short = envs.syndromes[is_cut], Memory(*(part[is_cut] for part in memory))
        self._episodes.restart(has_ended, progress)
        memory.forget(has_ended)
        last_values = self._evaluate(*cut_short)
        next_values = self.values.copy()
        next_values[is_cut] = last_values
        return Pass(records, actions, expected, flips, step.rewards, next_values, step.terminated, has_ended)

    def _evaluate(self, cut_short: Bits, their_memory: Memory) -> Floats:
        """Renews `values`, and in the same pass finds those of the episodes that were cut short."""
        count = len(self.envs.ages)
        if self.q.span:
            self._planes = self._memory.planes(self.envs.syndromes, np.arange(count))
        both = Memory(*map(np.concatenate, zip(self._memory, their_memory, strict=True)))
        values = self.q(np.concatenate([self.envs.syndromes, cut_short]), both)
        self._memory.hidden[:] = both.hidden[:count]
        self.values: Floats = values[:count]
        return values[count:]

    def state(self) -> dict[str, Array]:
        remembered = {**self._memory._asdict(), "planes": self._planes} if self.q.span else {}
        return {**self._episodes.state(), "values": self.values, **remembered}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._episodes.restore(state)
        self.values = state["values"]
        if self.q.span:
            self._memory, self._planes = Memory(state["flips"], state["hidden"]), state["planes"]


class Labeller(Collector):
    """A subclass writes `step`, which has the player play."""

    def __init__(self, settings: ToricSettings, player: Player, rng: np.random.Generator) -> None:
        self.settings, self.player, self.rng = settings, player, rng

    def state(self) -> dict[str, Array]:
        return self.player.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self.player.restore(state)
