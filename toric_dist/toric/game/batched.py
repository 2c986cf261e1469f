"""Many environments stepped as one array."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Bits, Flags, Floats, Paulis
from toric_dist.toric.game.rewards import REWARDS, Outcome
from toric_dist.toric.lattice.geometry import Lattice
from toric_dist.toric.lattice.noise import Noise

_REDRAWS = 8


class Step(NamedTuple):
    rewards: Floats
    terminated: Flags
    """The syndrome is clear."""
    truncated: Flags
    """The step limit came first. The state is not final, and its value is not zero."""
    success: Flags


class Environments:
    """Holds hidden errors (envs, n), their syndromes (envs, n) and the steps taken (envs,). The caller resets."""

    def __init__(
        self, lattice: Lattice, noise: Noise, count: int, *, max_steps: int, reward: str, reward_scale: float
    ) -> None:
        self.lattice = lattice
        self.noise = noise
        self.max_steps = max_steps
        self._reward = REWARDS[reward]
        self._reward_scale = reward_scale
        self.errors: Paulis = np.zeros((count, lattice.n), np.uint8)
        self.syndromes: Bits = np.zeros((count, lattice.n), np.uint8)
        self.ages: Array = np.zeros(count, np.int64)

    def reset(self, which: Flags, p: Floats, rng: np.random.Generator) -> None:
        """Start new episodes, each with at least one defect, at the error rates p (envs,)."""
        self.ages[which] = 0
        pending = np.flatnonzero(which)
        for attempt in range(_REDRAWS + 1):
            if not len(pending):
                return
            if attempt < _REDRAWS:
                errors = self.noise.sample(rng, p[pending], self.lattice.n)
            else:  # p is so small that an error, given that there is one, is a single flip
                errors = self.noise.sample(rng, np.ones(len(pending)), self.lattice.n)
                errors *= np.arange(self.lattice.n) == rng.integers(self.lattice.n, size=(len(pending), 1))
            self.errors[pending] = errors
            self.syndromes[pending] = self.lattice.syndromes(errors)
            pending = pending[~self.syndromes[pending].any(axis=1)]

    def step(self, flips: Paulis) -> Step:
        """Apply flips (envs, n); `Lattice.flips` makes them from actions."""
        before = self.syndromes.sum(axis=1, dtype=np.int64)
        self.errors ^= flips
        self.syndromes = self.lattice.syndromes(self.errors)
        self.ages += 1
        after = self.syndromes.sum(axis=1, dtype=np.int64)
        terminated = after == 0
        success = terminated & (self.lattice.classes(self.errors) == 0)
        outcome = Outcome(before, after, success, np.count_nonzero(flips, axis=1), self.lattice.d)
        rewards = self._reward(outcome, self._reward_scale)
        return Step(rewards, terminated, ~terminated & (self.ages >= self.max_steps), success)

    def state(self) -> dict[str, Array]:
        return {"errors": self.errors, "ages": self.ages}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.errors = state["errors"]
        self.syndromes = self.lattice.syndromes(self.errors)
        self.ages = state["ages"]
