"""An actor is episodes, a policy that plays them, and a labeller that turns each pass into records."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from toric_dist.agent import schedules
from toric_dist.agent.agent import EVERY_SHOT, Agent, Memory
from toric_dist.agent.episodes import Episodes
from toric_dist.agent.policy import best_of
from toric_dist.agent.settings import AgentSettings
from toric_dist.support.arrays import Array, Bits, Flags, Floats, Indices, Paulis
from toric_dist.training.parts import Collector, Seat

Policy = Callable[[Bits, Floats, Memory, float], tuple[Indices, Paulis]]
"""Syndromes, Q-values, memory and progress -> each environment's best action, and all of its flips."""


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
        return np.where(self.is_cleared, 0, best_of(self.next_values))


def epsilon_greedy(settings: AgentSettings, agent: Agent, seat: Seat, rng: np.random.Generator) -> Policy:
    """Beside labels, a greedy step makes all the flips that the decoder would. Otherwise a step is one flip."""
    board = agent.board
    ladder = schedules.epsilon_ladder(settings, seat.number, seat.actors)

    def choose(syndromes: Bits, values: Floats, memory: Memory, progress: float) -> tuple[Indices, Paulis]:
        explores = rng.random(settings.envs) < schedules.epsilons(settings, ladder, progress)
        best = values.argmax(axis=1)
        actions = best.copy()
        legal = board.legal_actions(syndromes[explores])
        actions[explores] = np.where(legal, rng.random(legal.shape), -1).argmax(axis=1)
        flips = board.flips(actions)
        if settings.is_labelled:
            flips = np.where((actions == best)[:, None], agent.best_flips(values, memory, EVERY_SHOT), flips)
        return actions, flips

    return choose


class Player:
    """Remembers and forgets as the decoder does. `values` are the Q-values of the states that it is in."""

    def __init__(self, episodes: Episodes, agent: Agent, policy: Policy, record: np.dtype[Any]) -> None:
        self.envs, self.agent, self.record = episodes.envs, agent, record
        self._episodes, self._policy = episodes, policy
        self.memory = agent.blank_memory(len(self.envs.ages))
        self._evaluate()

    def play(self, progress: float) -> Pass:
        envs, memory, span = self.envs, self.memory, self.agent.span
        records = np.zeros(len(envs.ages), self.record)
        records["syndrome"] = np.packbits(envs.syndromes, axis=1)
        actions, flips = self._policy(envs.syndromes, self.values, memory, progress)
        expected = self.values[np.arange(len(actions)), actions]
        step = envs.step(flips)
        if self._planes is not None:
            records["planes"] = self._planes.cpu().numpy()
            memory.flips[:] ^= flips
            memory.forget(np.flatnonzero(envs.ages % span == 0))
        has_ended = step.terminated | step.truncated
        # A state at the step limit is not final, so whoever bootstraps needs its value.
        cut_short = np.flatnonzero(step.truncated & (self.agent.spec.objective != "hindsight"))
        last_values = self.agent(envs.syndromes[cut_short], memory, cut_short)
        self._episodes.restart(has_ended, progress)
        memory.forget(np.flatnonzero(has_ended))
        self._evaluate()
        next_values = self.values.copy() if len(cut_short) else self.values
        next_values[cut_short] = last_values
        return Pass(records, actions, expected, flips, step.rewards, next_values, step.terminated, has_ended)

    def _evaluate(self) -> None:
        syndromes = self.envs.syndromes
        self._planes = self.agent.planes(syndromes, self.memory, EVERY_SHOT) if self.agent.span else None
        """What a network with memory saw when it gave `values`, hidden state and all."""
        self.values: Floats = self.agent(syndromes, self.memory, planes=self._planes)

    def state(self) -> dict[str, Array]:
        state = {**self._episodes.state(), "values": self.values}
        if self._planes is not None:
            flips, hidden = self.memory
            state |= {"flips": flips, "hidden": hidden.cpu().numpy(), "planes": self._planes.cpu().numpy()}
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        self._episodes.restore(state)
        self.values = state["values"]
        if self.agent.span:
            self.memory = Memory(state["flips"], self.agent.placed(state["hidden"]))
            self._planes = self.agent.placed(state["planes"])


class Labeller(Collector):
    """A subclass writes `step`, which has the player play."""

    def __init__(self, settings: AgentSettings, player: Player, rng: np.random.Generator) -> None:
        self.settings, self.player, self.rng = settings, player, rng

    def state(self) -> dict[str, Array]:
        return self.player.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self.player.restore(state)
