"""Failing shots, carried from high noise down to low (Bravyi and Vargo, arXiv 1308.6270), as sequential Monte Carlo.

The noise falls by a small step after every move. Each step weights a shot by how much less likely its faults have
become, and the mean weight is how much the failure rate has fallen. That is unbiased however badly the chains mix, but
then owed to few shots. So the shots live in separate *populations*, whose spread shows it.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.moves import Move
from toric_dist.support.arrays import Flags, Floats, Indices

Judge: TypeAlias = Callable[[Faults], Flags]
"""Which of these shots the decoder fails."""
POPULATIONS = 16
_KEPT = 0.4  # of the moves. Near 1/e, a move changes the most for one decoding.
_LEAST_EFFECTIVE = 0.5  # of a population's shots, below which it is resampled


class Chains:
    """A chain for each failing shot. Their count is a multiple of `POPULATIONS`."""

    def __init__(
        self, model: FaultModel, moves: list[Move], fails: Judge, faults: Faults, level: float, rng: np.random.Generator
    ) -> None:
        self._model, self._moves, self._fails, self._rng = model, moves, fails, rng
        self._shares = [0.15] * len(moves)
        self._log_weights = np.zeros((POPULATIONS, faults.shots // POPULATIONS))
        self.faults = faults
        self.level = level
        self.steps = 0

    @property
    def ratios(self) -> Floats:
        """(populations,): the failure rate at this level, over that at the first."""
        return np.asarray(np.exp(self._log_weights).mean(axis=1))

    @property
    def weights(self) -> Floats:
        """(populations, shots of one), with the sum 1 in each."""
        weights = np.exp(self._log_weights - self._log_weights.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def lower(self, level: float) -> None:
        counts = self.faults.counts.reshape(self._log_weights.shape)
        self._log_weights += counts * math.log(level / self.level) + self._model.total_rate * (self.level - level)
        self.level = level
        self._resample()

    def move(self) -> None:
        kind = self.steps % len(self._moves)
        self.steps += 1
        proposed, has_changed = self._moves[kind](self.faults, self.level, self._shares[kind], self._rng)
        changed = np.flatnonzero(has_changed)
        is_kept = np.ones(proposed.shots, bool)
        if len(changed):
            is_kept[changed] = self._fails(proposed.take(changed))
        self.faults = proposed.where(is_kept[proposed.owners]).plus(self.faults.where(~is_kept[self.faults.owners]))
        # The more steps, the less the share adapts, since a share that follows the shots would bias them.
        pace = 1 / math.sqrt(1 + self.steps / len(self._moves))
        self._shares[kind] = min(1, self._shares[kind] * math.exp(2 * pace * (is_kept.mean() - _KEPT)))

    def _resample(self) -> None:
        """Systematically, which loses the fewest shots. Every population keeps its mean weight."""
        highest = self._log_weights.max(axis=1, keepdims=True)
        weights = np.exp(self._log_weights - highest)
        size = weights.shape[1]
        uneven = np.flatnonzero(weights.sum(axis=1) ** 2 < _LEAST_EFFECTIVE * size * (weights**2).sum(axis=1))
        parents: Indices = np.arange(weights.size).reshape(weights.shape)
        for population in uneven:
            cumulative = np.cumsum(weights[population])
            marks = (np.arange(size) + self._rng.random()) * cumulative[-1] / size
            parents[population] = parents[population, np.searchsorted(cumulative, marks).clip(max=size - 1)]
            self._log_weights[population] = highest[population] + math.log(cumulative[-1] / size)
        if len(uneven):
            self.faults = self.faults.take(parents.ravel())
