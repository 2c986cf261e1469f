"""Failing shots, carried from high noise down to low (Bravyi and Vargo, arXiv 1308.6270), as sequential Monte Carlo.

Dropping each fault at random turns a shot of one level into a shot of a lower one, and adding faults turns it back. So

    rate at the lower level      P(a failing shot still fails when faults are dropped)
    ------------------------  =  -----------------------------------------------------
    rate at the higher level     P(a failing shot still fails when faults are added)

That is blind to the many faults that have no part in the failure. Once those are few, a weight by the number of faults
is less noisy. Both are unbiased however badly the chains mix, but then owed to few shots. So the first shots are dealt
into *lineages*, and how unevenly those end gives the variance (Chan and Lai, Annals of Statistics 41, 2877).
"""

import math

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import Judge
from toric_dist.circuits.analysis.moves import Move
from toric_dist.support.arrays import Flags, Floats, Indices

LINEAGES = 16
MOST_STARTS = 512 * LINEAGES
_KEPT = 0.4  # of the moves. Near 1/e, a move changes the most for one decoding.
_MOST_ADDITIONS = 32


class Chains:
    """A chain for each failing shot.

    Attributes:
        ratio: the failure rate at this level, over that at the first.
        lineages: (chains,).
    """

    def __init__(
        self, model: FaultModel, moves: list[Move], fails: Judge, faults: Faults, level: float, rng: np.random.Generator
    ) -> None:
        self._model, self._moves, self._fails, self._rng = model, moves, fails, rng
        self._shares = [0.15] * len(moves)
        self.steps = 0
        self._weights: Floats = np.ones(faults.shots)
        self.ratio = 1.0
        self.lineages: Indices = np.arange(faults.shots) % LINEAGES
        self.faults = faults
        self.level = level

    @property
    def shares(self) -> Floats:
        """(lineages,): of the failure rate at this level."""
        return np.asarray(np.bincount(self.lineages, self._weights, LINEAGES) / self._weights.sum())

    def variance(self, parts: Floats | float = 1.0) -> float:
        """The relative variance of `ratio`, or of what is left of it if each chain counts for only a part."""
        totals = np.bincount(self.lineages, self._weights * parts, LINEAGES)
        return float(LINEAGES * (totals / totals.sum()).var(ddof=1)) if totals.any() else 0.0

    def absorb(self, other: "Chains", own_weights: Floats, other_weights: Floats) -> None:
        """Both populations, each chain in proportion to its weight. They must then be resampled."""
        self.faults, self.lineages = self.faults.followed_by(other.faults), np.append(self.lineages, other.lineages)
        self._weights = np.append(own_weights, other_weights)

    def reweight(self, level: float) -> None:
        """To a lower level, by how much less likely each shot's faults become. The chains must then be resampled."""
        change = self.faults.counts * math.log(level / self.level) + self._model.total_rate * (self.level - level)
        self._arrive(level, np.exp(change))

    def thin(self, level: float) -> None:
        """Likewise, by dropping faults."""
        is_dropped = self._rng.random(len(self.faults.owners)) > level / self.level
        thinned = self.faults.where(~is_dropped)
        survivors = np.flatnonzero(self._still_fail(thinned, self.faults.where(is_dropped).counts > 0))
        weights = np.zeros(thinned.shots)
        weights[survivors] = self._additions_until_failure(thinned.take(survivors), self.level - level)
        self.faults = thinned
        self._arrive(level, weights)

    def resample(self, count: int) -> None:
        """Systematically, which loses the fewest shots."""
        cumulative = np.cumsum(self._weights)
        marks = (np.arange(count) + self._rng.random()) * cumulative[-1] / count
        parents = np.searchsorted(cumulative, marks).clip(max=len(cumulative) - 1)
        self.faults, self.lineages, self._weights = self.faults.take(parents), self.lineages[parents], np.ones(count)

    def move(self) -> None:
        kind = self.steps % len(self._moves)
        self.steps += 1
        proposed, has_changed = self._moves[kind](self.faults, self.level, self._shares[kind], self._rng)
        is_kept = self._still_fail(proposed, has_changed)
        self.faults = proposed.where(is_kept[proposed.owners]).plus(self.faults.where(~is_kept[self.faults.owners]))
        # The more steps, the less the share adapts, since a share that follows the shots would bias them.
        pace = 1 / math.sqrt(1 + self.steps / len(self._moves))
        self._shares[kind] = min(1, self._shares[kind] * math.exp(2 * pace * (is_kept.mean() - _KEPT)))

    def _arrive(self, level: float, weights: Floats) -> None:
        self.level, self._weights = level, weights
        self.ratio *= float(weights.mean())

    def _additions_until_failure(self, faults: Faults, added_level: float) -> Floats:
        """The mean of that count is one over the chance that the shot still fails when faults are added."""
        counts = np.zeros(faults.shots)
        waiting: Indices = np.arange(faults.shots)
        for _ in range(_MOST_ADDITIONS):
            if not len(waiting):
                break
            counts[waiting] += 1
            added = self._model.draw(len(waiting), added_level, self._rng)
            waiting = waiting[~self._still_fail(faults.take(waiting).plus(added), added.counts > 0)]
        return counts

    def _still_fail(self, faults: Faults, has_changed: Flags) -> Flags:
        fails, changed = np.ones(faults.shots, bool), np.flatnonzero(has_changed)
        if len(changed):
            fails[changed] = self._fails(faults.take(changed))
        return fails
