"""A failure rate within a given time: by plain sampling where that reaches it, and otherwise in two parts.

Importance sampling gives the part that light logical operators cover. The rest is estimated twice: by splitting, from
higher noise; and by how often chains that start from covered shots leave them. Each misses what its chains never
reach, so the larger counts.
"""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.descent import Descended, Descent
from toric_dist.circuits.analysis.estimate import STUDENT, UNKNOWN, WIDEST, Estimate
from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import Clock, FailureSampler, Judge, OutOfTimeError
from toric_dist.circuits.analysis.moves import moves_of
from toric_dist.circuits.analysis.seeding import Covered, Seeding
from toric_dist.circuits.analysis.splitting import LINEAGES, Chains
from toric_dist.support.arrays import Floats
from toric_dist.support.intervals import wilson

_NARROW = 1.1  # the factor of an interval at which the rest of the time is not needed
_GROWTH = 8  # from one attempt to the next
_SHORTEST = 5000  # decodings, in an attempt that another follows
_PLENTY = 100  # failures. Sampling that can find so many is preferred, since it assumes nothing.
_PLANNED = 0.9  # of the time, so that an attempt which runs late still ends
_SEEDING, _LEAVING = 0.3, 0.2  # of an attempt's time. Splitting has the rest...
_SAMPLING = 0.35  # ...and this much of that for the failures that it starts from
_LITTLE = 0.2  # of those two shares. That finds a hidden failure, and is all that they get...
_AMPLE = 10_000  # ...if splitting can afford so many decodings, and...
_NOTABLE = 0.25  # ...the attempt before found less than this much of the rate covered
_NEGLIGIBLE = 0.02  # a covered share
_MIXED = 200  # moves, before which chains say nothing of how much lies outside
_STARTS = 0.7  # first failures, over the root of the decodings that splitting can afford
_MOST_STARTS = 512 * LINEAGES
_MOST_MOVES = 200  # between two...
_LOOKS = 24  # ...looks at the coverage of the chains that may leave it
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
        self._seeding_effort = 1.0
        self.latest = UNKNOWN
        self.chains: Chains | None = None

    def estimate(self, seconds: float) -> Estimate:
        deadline = self._clock() + _PLANNED * seconds
        with suppress(OutOfTimeError):
            sampler = FailureSampler(self._model, self._fails, self._rng, self._clock)
            descent = Descent(self._model, sampler.pace, self._clock)
            earlier, self._seeding_effort = None, _LITTLE if seconds * sampler.pace > _AMPLE else 1
            for left in reversed(range(1 + int(math.log(max(seconds * sampler.pace / _SHORTEST, 1), _GROWTH)))):
                share = max(0, deadline - self._clock()) / _GROWTH**left
                if earlier and earlier.low * sampler.pace * share > _PLENTY:
                    sampler.level = 1
                attempt = self._attempt(sampler, descent, share, deadline)
                self.latest = _judged(attempt, earlier)
                if earlier and not self.latest.doubt and self.latest.factor < _NARROW:
                    break
                earlier = attempt.estimate
        return self.latest

    def _attempt(self, sampler: FailureSampler, descent: Descent, seconds: float, last_deadline: float) -> _Attempt:
        deadline, effort = self._clock() + seconds, self._seeding_effort
        for_splitting = seconds * (1 - effort * (_SEEDING + _LEAVING))
        sampler.lower(_SAMPLING * for_splitting / max(2 * LINEAGES, _STARTS * math.sqrt(descent.pace * for_splitting)))
        if sampler.level == 1:
            found = sampler.sample(1, deadline, kept=_MOST_STARTS)
            self.chains = self._chains(found.faults, 1) if found.hits >= LINEAGES else None
            low, high = wilson(found.hits, found.shots)
            return _Attempt(Estimate(found.hits / found.shots, low, high, "sampling"), low, high)
        left = deadline - self._clock()
        self._seeding.try_singles()
        deadline = min(last_deadline, self._clock() + left)
        covered = self._seeding(effort * _SEEDING * (deadline - self._clock()))
        floor = max(self._seeding.certain, covered.estimate.low if covered else 0)
        if self.latest.doubt:
            self.latest = self.latest._replace(low=max(self.latest.low, floor))
        descended = self._descended(sampler, descent, deadline - effort * _LEAVING * seconds * bool(covered))
        estimate = self._combined(covered, descended, descent.pace, deadline)
        self._seeding_effort = 1 if covered and covered.estimate.rate > _NOTABLE * estimate.rate else _LITTLE
        return _Attempt(estimate._replace(method="splitting"), floor, descended.ceiling)

    def _descended(self, sampler: FailureSampler, descent: Descent, deadline: float) -> Descended:
        started, share = self._clock(), _SAMPLING * (deadline - self._clock())
        found = sampler.sample(sampler.level, started + share, kept=_MOST_STARTS)
        if (lacking := 2 * LINEAGES - found.hits) > 0:  # the pilot at this level was lucky
            found = found.plus(sampler.sample(sampler.level, started + 2 * share, kept=_MOST_STARTS, enough=lacking))
        if found.hits < LINEAGES:
            return Descended(None, 0, 0, wilson(found.hits, found.shots)[1])
        return descent(found, self._chains(found.faults, sampler.level), deadline)

    def _combined(self, covered: Covered | None, descended: Descended, pace: float, deadline: float) -> Estimate:
        chains, rest = descended.chains, Estimate(0, 0, descended.ceiling)
        if chains:
            outside = 1 - covered.coverage_of(chains.faults) if covered else np.ones(chains.faults.shots)
            error = math.sqrt(descended.variance + chains.variance(outside))
            rest = Estimate.around(descended.rate * float(outside.mean()), error)
        if not covered:
            self.chains = chains
            return rest
        inside = covered.estimate
        is_accounted_for = descended.rate - rest.rate > inside.rate / WIDEST or inside.rate < _NEGLIGIBLE * rest.rate
        if not (chains and is_accounted_for):
            leavers, their_outside, left = self._leaving(covered, pace, deadline)
            if left.rate >= rest.rate:
                chains, outside = leavers, their_outside
            high = left.high if leavers.steps >= _MIXED or rest.factor < WIDEST else descended.ceiling
            rest = Estimate(max(rest.rate, left.rate), max(rest.low, left.low), max(rest.high, high))
        assert chains
        weights = (own * part.rate / (own.sum() or 1) for own, part in ((outside, rest), (covered.weights, inside)))
        chains.absorb(self._chains(covered.faults, 1), *weights)
        chains.resample(min(chains.faults.shots, _MOST_STARTS, max(4 * LINEAGES, 2 * len(outside))))
        self.chains, rate = chains, inside.rate + rest.rate
        below = math.hypot(inside.rate - inside.low, rest.rate - rest.low)
        above = math.hypot(inside.high - inside.rate, rest.high - rest.rate)
        return Estimate(rate, rate - below, min(1, rate + above))

    def _leaving(self, covered: Covered, pace: float, deadline: float) -> tuple[Chains, Floats, Estimate]:
        """Chains from the covered shots, how far each has left them, and the part of the rate that this stands for.

        Once they have mixed, their coverage is that of all failures within their reach. While it still falls, the
        interval allows for it to fall as much twice more.
        """
        decodings = pace * max(0, deadline - self._clock())
        count = int(np.clip(min(math.sqrt(decodings), decodings / _MIXED / 2), 2 * LINEAGES, _MOST_STARTS))
        starts = self._rng.choice(len(covered.weights), count, p=covered.weights / covered.weights.sum())
        chains, looks = self._chains(covered.faults.take(starts), 1), []
        for to_come in range(_LOOKS, 0, -1):
            until = self._clock() + (deadline - self._clock()) / to_come
            for _ in range(_MOST_MOVES):
                chains.move()
                if self._clock() >= until:
                    break
            looks.append(covered.coverage_of(chains.faults))
            if len(looks) >= 3 and self._clock() >= deadline:
                break
        _, middle, last = (own.mean(axis=0) for own in np.array_split(np.array(looks), 3))
        error = STUDENT * math.sqrt(chains.variance(last))
        shares = last.mean() * np.array(
            [1, math.exp(error), math.exp(-error) * min(1, last.mean() / middle.mean()) ** 2]
        )
        return chains, 1 - looks[-1], Estimate(*(covered.estimate.rate * (1 / shares.clip(1e-300, 1) - 1)).tolist())

    def _chains(self, faults: Faults, level: float) -> Chains:
        return Chains(self._model, self._moves, self._fails, faults, level, self._rng)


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
