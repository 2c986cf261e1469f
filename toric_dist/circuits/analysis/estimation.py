"""A failure rate within a given time: by plain sampling where that reaches it, and otherwise in two parts.

Importance sampling gives the part that light logical operators cover. The rest is estimated twice: by how often chains
that start from covered shots leave them, and by splitting from higher noise. Each misses what its chains never reach.
"""

import functools
import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.descent import Descended, Descent
from toric_dist.circuits.analysis.estimate import UNKNOWN, WIDEST, Estimate
from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import Clock, FailureSampler, Judge, OutOfTimeError
from toric_dist.circuits.analysis.leaving import Near, left
from toric_dist.circuits.analysis.moves import moves_of
from toric_dist.circuits.analysis.seeding import Seeding
from toric_dist.circuits.analysis.splitting import LINEAGES, MOST_STARTS, Chains
from toric_dist.support.arrays import Floats
from toric_dist.support.intervals import wilson

_NARROW = 1.1  # the factor of an interval at which the rest of the time is not needed
_GROWTH = 8  # from one attempt to the next
_SHORTEST = 5000  # decodings, in an attempt that another follows
_PLENTY = 100  # failures. Sampling that can find so many is preferred, since it assumes nothing.
_PROBED = 3  # failures, by which that is judged
_PLANNED = 0.9  # of the time, so that an attempt which runs late still ends
_LITTLE, _MUCH = 0.08, 0.6  # of an attempt's time, for the failures near light operators. They get the second...
_NOTABLE = 0.25  # ...if they were so much of the attempt before, and splitting missed them
_SEEDING = 0.6  # of that time
_SAMPLING = 0.5  # of splitting's time, for the failures that it starts from
_NEGLIGIBLE = 0.02  # a covered share
_STARTS = 0.7  # first failures, over the root of the decodings that splitting can afford
_MARKOV = 20  # an unbiased estimate is so many times too high at most once in so many


class _Attempt(NamedTuple):
    estimate: Estimate
    floor: float
    """What the failures that were found add up to."""
    ceiling: float
    """A bound that holds even if it has not converged."""


class Estimator:
    """Where time allows, makes ever longer attempts, each from new shots, so that the last has another to agree with.

    Attributes:
        latest: what is known so far.
        chains: failing shots at level 1, from the last attempt that had any.
    """

    def __init__(
        self, model: FaultModel, fails: Judge, rng: np.random.Generator, clock: Clock = time.monotonic
    ) -> None:
        self._model, self._fails, self._rng, self._clock = model, fails, rng, clock
        self._moves = moves_of(model)
        self._seeding = Seeding(model, fails, rng, clock)
        self._near_share = _LITTLE
        self.latest = UNKNOWN
        self.chains: Chains | None = None

    def estimate(self, seconds: float) -> Estimate:
        deadline = self._clock() + _PLANNED * seconds
        with suppress(OutOfTimeError):
            sampler = FailureSampler(self._model, self._fails, self._rng, self._clock)
            descent = Descent(self._model, sampler.pace, self._clock)
            earlier = None
            for to_come in reversed(range(1 + int(math.log(max(seconds * sampler.pace / _SHORTEST, 1), _GROWTH)))):
                share = max(0, deadline - self._clock()) / _GROWTH**to_come
                attempt = self._attempt(sampler, descent, share, deadline)
                self.latest = _judged(attempt, earlier)
                if earlier and not self.latest.doubt and self.latest.factor < _NARROW:
                    break
                earlier = attempt.estimate
        return self.latest

    def _attempt(self, sampler: FailureSampler, descent: Descent, seconds: float, last_deadline: float) -> _Attempt:
        deadline = self._clock() + seconds
        probed = self._clock() + seconds * _PROBED / _PLENTY
        if sampler.level > 1 and sampler.sample(1, probed, kept=0, enough=_PROBED).hits >= _PROBED:
            sampler.level = 1
        if sampler.level == 1:
            found = sampler.sample(1, deadline, kept=MOST_STARTS)
            self.chains = self._chains(found.faults, 1) if found.hits >= LINEAGES else None
            low, high = wilson(found.hits, found.shots)
            return _Attempt(Estimate(found.hits / found.shots, low, high, "sampling"), low, high)
        seconds = deadline - self._clock()
        self._seeding.try_singles()
        seconds = min(last_deadline - self._clock(), seconds)
        deadline, near = self._clock() + seconds, self._near(self._near_share * seconds, descent.pace)
        floor = max(self._seeding.certain, near.covered.estimate.low if near else 0)
        descended = self._descended(sampler, descent, deadline)
        if near:
            estimate = self._combined(near, descended)
        else:
            self.chains, estimate = descended.chains, descended.part(np.ones(1))
        return _Attempt(estimate._replace(method="splitting"), floor, descended.ceiling)

    def _near(self, seconds: float, pace: float) -> Near | None:
        deadline, covered = self._clock() + seconds, self._seeding(_SEEDING * seconds)
        if self.latest.doubt:
            floor = max(self._seeding.certain, covered.estimate.low if covered else 0)
            self.latest = self.latest._replace(low=max(self.latest.low, floor))
        chains_from = functools.partial(self._chains, level=1)
        return left(covered, chains_from, self._rng, self._clock, deadline, pace) if covered else None

    def _descended(self, sampler: FailureSampler, descent: Descent, deadline: float) -> Descended:
        seconds = max(0, deadline - self._clock())
        sampler.lower(_SAMPLING * seconds / max(2 * LINEAGES, _STARTS * math.sqrt(descent.pace * seconds)))
        started, share = self._clock(), _SAMPLING * (deadline - self._clock())
        found = sampler.sample(sampler.level, started + share, kept=MOST_STARTS)
        if (lacking := 2 * LINEAGES - found.hits) > 0:  # the pilot at this level was lucky
            found = found.plus(sampler.sample(sampler.level, started + 1.5 * share, kept=MOST_STARTS, enough=lacking))
        if found.hits < LINEAGES:
            return Descended(None, 0, 0, wilson(found.hits, found.shots)[1])
        return descent(found, self._chains(found.faults, sampler.level), deadline)

    def _combined(self, near: Near, descended: Descended) -> Estimate:
        """Also keeps chains that stand for both parts."""
        covered = near.covered
        rest, chains, outside = _rest_of(near, descended)
        is_missed = chains is near.chains and covered.estimate.rate > _NOTABLE * covered.estimate.plus(rest).rate
        self._near_share = _MUCH if is_missed else _LITTLE
        weights = ((outside, rest), (covered.weights, covered.estimate))
        chains.absorb(self._chains(covered.faults, 1), *(own * part.rate / (own.sum() or 1) for own, part in weights))
        chains.resample(min(chains.faults.shots, MOST_STARTS, max(4 * LINEAGES, 2 * len(outside))))
        self.chains = chains
        return covered.estimate.plus(rest)

    def _chains(self, faults: Faults, level: float) -> Chains:
        return Chains(self._model, self._moves, self._fails, faults, level, self._rng)


def _rest_of(near: Near, descended: Descended) -> tuple[Estimate, Chains, Floats]:
    """The rate outside the covered part, with chains that stand for it and how far outside each is."""
    inside, chains, leaving = near.covered.estimate, descended.chains, near.rest
    if not chains:
        return leaving._replace(high=max(leaving.high, descended.ceiling)), near.chains, near.outside
    outside = 1 - near.covered.coverage_of(chains.faults)
    split = descended.part(outside)
    has_met_the_covered = descended.rate - split.rate > inside.rate / WIDEST or inside.rate < _NEGLIGIBLE * split.rate
    if has_met_the_covered and split.high > leaving.low:
        return split, chains, outside
    if not (near.has_mixed or split.high > leaving.high):
        leaving = leaving._replace(high=max(leaving.high, descended.ceiling))
    return leaving.or_larger(split), *((chains, outside) if split.rate > leaving.rate else (near.chains, near.outside))


def _judged(attempt: _Attempt, earlier: Estimate | None) -> Estimate:
    """With bounds in place of its interval, if it has not converged."""
    found, floor, ceiling = attempt
    rate = max(found.rate, floor)
    if doubt := _doubt_about(found, earlier):
        return Estimate(
            rate, max(floor, min(found.low, rate / _MARKOV)), max(rate, found.high, ceiling), found.method, doubt
        )
    return Estimate(rate, max(floor, found.low), max(rate, found.high), found.method)


def _doubt_about(latest: Estimate, earlier: Estimate | None) -> str:
    if latest.factor > WIDEST:
        return (
            "too few shots failed" if latest.method == "sampling" or not latest.rate else "too few failures decide it"
        )
    if not earlier or not earlier.rate:
        return ""
    # A short attempt is often too low, as its own interval allows for. Beyond twice that, the long one may be too.
    if abs(math.log(latest.rate / earlier.rate)) > 2 * math.hypot(math.log(latest.factor), math.log(earlier.factor)):
        return "a shorter attempt disagrees with it"
    return ""
