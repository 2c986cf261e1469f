"""Failures that are sought where they must be: among single faults, and halves of light logical operators.

Raising all noise alike hides a kind of failure that takes fewer, rarer faults. This finds it. Each shot's weight is
capped, so that no few shots decide the result. What is estimated is then the *covered* part of the failure rate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import gammaln

from toric_dist.circuits.analysis.estimate import Estimate
from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import Clock, Judge, sampled
from toric_dist.circuits.analysis.halves import Halves
from toric_dist.circuits.analysis.projection import projection_of
from toric_dist.circuits.model.components import NO_COMPONENT
from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.solvers.ensemble.operators import Variants, costs_of, searched
from toric_dist.support.arrays import Flags, Floats, Indices

_SEARCHING = 0.55  # of the time
_VARIANTS_A_SECOND, _MOST_VARIANTS = 3000, 300_000
_ENOUGH = 20_000  # failures
_LARGEST_SHARE = 0.05  # of the covered rate, that one shot may stand for
_SINGLES_AT_ONCE = 4096


class Covered(NamedTuple):
    estimate: Estimate
    faults: Faults
    """Failing shots."""
    weights: Floats
    """Theirs, capped."""
    halves: Halves
    cap: float

    def coverage_of(self, faults: Faults) -> Floats:
        """The share of each failing shot's probability that the `estimate` holds."""
        return np.asarray(np.minimum(1, self.cap / self.halves.weights(faults)))


class Seeding:
    """Attributes:
    certain: the summed probability of the distinct failing shots that it has met.
    """

    def __init__(self, model: FaultModel, fails: Judge, rng: np.random.Generator, clock: Clock) -> None:
        """The first search is made here, so that its kernels are loaded before any clock runs."""
        self._model, self._fails, self._rng, self._clock = model, fails, rng, clock
        projection = projection_of(model)
        errors = np.flatnonzero(projection.components != NO_COMPONENT)
        entries = np.ones(len(errors)), (projection.components[errors], errors)
        self._members = scipy.sparse.csr_array(entries, (len(projection.rates), len(model.rates)))
        self._symmetries = projection.symmetries()
        self._variants = Variants(projection.model, costs_of(projection.rates))
        self._batches = searched(projection.model, rng)
        self._operators = [*next(self._batches), *next(self._batches, [])]
        if self._operators:
            self._variants(self._operators, 1)
        self._singles: Indices = np.zeros(0, np.int64)
        self._tried, self.certain = 0, 0.0

    def try_singles(self) -> None:
        """Those that have not been tried."""
        while len(errors := np.arange(self._tried, min(self._tried + _SINGLES_AT_ONCE, len(self._model.rates)))):
            self._tried += len(errors)
            self._singles = np.append(self._singles, errors[self._fails(Faults.one_each(errors))])
            self.certain = _probability_of(self._model, Faults.one_each(self._singles))

    def __call__(self, seconds: float) -> Covered | None:
        """None if no such shot fails."""
        started = self._clock()
        while self._clock() < started + _SEARCHING * seconds and (batch := next(self._batches, None)) is not None:
            self._operators += batch
        if not (halves := self._halves(int(np.clip(_VARIANTS_A_SECOND * seconds, 0, _MOST_VARIANTS)))):
            return None
        parts: list[Floats] = []

        def fails_and_weighs(faults: Faults) -> Flags:
            is_failing = self._fails(faults)
            parts.append(halves.weights(faults.take(np.flatnonzero(is_failing))))
            return is_failing

        draw = functools.partial(halves.draw, rng=self._rng)
        found = sampled(self._model, 1, draw, fails_and_weighs, self._clock, started + seconds, _ENOUGH, _ENOUGH)
        if not found.hits:
            return None
        self.certain = max(
            self.certain, _probability_of(self._model, found.faults.followed_by(Faults.one_each(self._singles)))
        )
        cap = _cap_for(weights := np.concatenate(parts))
        weights = np.minimum(weights, cap)
        error = math.sqrt(max(0, np.square(weights / weights.sum()).sum() - 1 / found.shots))
        estimate = Estimate.around(float(weights.sum()) / found.shots, error)
        return Covered(estimate, found.faults, weights[: found.faults.shots], halves, cap)

    def _halves(self, variants: int) -> Halves | None:
        """The single faults that fail count as one more component, which is an operator by itself.

        Of each operator only the first image is listed, which leaves the room to different ones.
        """
        members, symmetries = self._members, self._symmetries
        firsts = [np.array(min(np.sort(symmetries[:, own]).tolist())) for own in self._operators]
        rows = self._variants(firsts, variants) if firsts else np.zeros((0, 1), np.int32)
        if len(self._singles):
            is_single = np.isin(np.arange(members.shape[1]), self._singles)
            rows = np.vstack([rows, [members.shape[0], *[NONE] * (rows.shape[1] - 1)]])
            symmetries = np.pad(symmetries, ((0, 0), (0, 1)), constant_values=members.shape[0])
            members = scipy.sparse.vstack([members, scipy.sparse.csr_array(is_single[None])], "csr")
        return Halves(self._model, members, rows, symmetries) if len(rows) else None


def _cap_for(weights: Floats) -> float:
    rising = np.sort(weights)
    totals = np.cumsum(rising) + rising * np.arange(len(rising))[::-1]
    return float(rising[max(0, np.count_nonzero(rising <= _LARGEST_SHARE * totals) - 1)])


def _probability_of(model: FaultModel, faults: Faults) -> float:
    """That a shot has exactly the faults of one of these."""
    counts, keys = faults.as_matrix(len(model.rates)), np.random.default_rng(0).integers(2**56, size=len(model.rates))
    distinct = counts[np.unique(counts @ keys, return_index=True)[1]]
    logs = distinct @ np.log(model.rates)
    distinct.data = gammaln(distinct.data + 1)
    return float(np.exp(logs - distinct.sum(axis=1) - model.total_rate).sum())
