"""Many environments stepped as one array."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.agent.rewards import Outcome, Reward
from toric_dist.support.arrays import Array, Bits, Flags, Floats, Paulis

_REDRAWS = 8


class Step(NamedTuple):
    rewards: Floats
    terminated: Flags
    """The syndrome is clear."""
    truncated: Flags
    """The step limit came first. The state is not final, and its value is not zero."""
    success: Flags


class Environments:
    """Holds hidden errors (envs, n), their syndromes (envs, checks) and the steps taken (envs,). The caller resets."""

    def __init__(self, board: Board, count: int, *, max_steps: int, reward: Reward, reward_scale: float = 1.0) -> None:
        self.board = board
        self.max_steps = max_steps
        self._reward = reward
        self._reward_scale = reward_scale
        self.errors: Paulis = np.zeros((count, board.n), np.uint8)
        self.syndromes: Bits = np.zeros((count, board.checks), np.uint8)
        self.ages: Array = np.zeros(count, np.int64)

    def reset(self, which: Flags, p: Floats, rng: np.random.Generator) -> None:
        """Start new episodes, each with at least one defect, at the error rates p (envs,)."""
        self.ages[which] = 0
        pending = np.flatnonzero(which)
        for attempt in range(_REDRAWS + 1):
            if not len(pending):
                return
            # In the end p is so small that an error, given that there is one, is a single fault.
            errors = (
                self.board.draw(rng, p[pending]) if attempt < _REDRAWS else self.board.draw_single(rng, len(pending))
            )
            self.errors[pending] = errors
            self.syndromes[pending] = self.board.syndromes(errors)
            pending = pending[~self.syndromes[pending].any(axis=1)]

    def step(self, flips: Paulis) -> Step:
        """Apply flips (envs, n); `Board.flips` makes them from actions."""
        before = self.syndromes
        self.errors ^= flips
        self.syndromes = self.board.syndromes(self.errors)
        self.ages += 1
        terminated = np.asarray(~self.syndromes.any(axis=1))
        success = terminated & (self.board.classes(self.errors) == 0)
        outcome = Outcome(before, self.syndromes, terminated, success, np.count_nonzero(flips, axis=1), self.board)
        rewards = self._reward_scale * self._reward(outcome)
        return Step(rewards, terminated, ~terminated & (self.ages >= self.max_steps), success)

    def state(self) -> dict[str, Array]:
        return {"errors": self.errors, "ages": self.ages}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.errors = state["errors"]
        self.syndromes = self.board.syndromes(self.errors)
        self.ages = state["ages"]
