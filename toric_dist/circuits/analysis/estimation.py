"""A failure rate within a given time: by plain sampling where that reaches it, and otherwise by splitting."""

import math
import time
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.analysis.first_failures import Clock, Failures, FailureSampler, Judge
from toric_dist.circuits.analysis.moves import moves_of
from toric_dist.circuits.analysis.splitting import LINEAGES, Chains
from toric_dist.support.intervals import wilson

WIDEST = 2.0
"""The factor between an estimate that has converged and the ends of its interval."""
_NARROW = 1.1  # such a factor, at which the rest of the time is not needed
_STUDENT = 2.13  # the 95% quantile of the mean of `LINEAGES` estimates
_GROWTH = 8  # from one attempt to the next
_SHORTEST = 5000  # decodings, in an attempt that another follows
_SAMPLING = 0.35  # of an attempt's time, for the failures that it starts from
_STARTS = 0.7  # such failures, over the root of the decodings that the attempt can afford
_MOST_STARTS = 512 * LINEAGES
_FALL = 0.7  # of the logarithm of the rate, in one stage
_THINNING = 1.5  # decodings that it costs a chain
_FEW_OTHERS = 0.4  # faults with no part in a failure, for each that has
_MOVES = 0.05  # in a stage, over the root of its decodings
_FEWEST_CHAINS, _MOST_CHAINS = 64, 1 << 14
_OVERTIME = 0.2  # of an attempt's time, after which a descent is given up


class Estimate(NamedTuple):
    rate: float
    low: float
    high: float
    """The 95% interval."""
    method: str
    doubt: str = ""
    """Why it has not converged; empty if it has."""

    @property
    def factor(self) -> float:
        return math.sqrt(self.high / self.low) if self.low else math.inf


class Estimator:
    """Where time allows, makes ever longer attempts, each from new shots, so that the last has another to agree with.

    Attributes:
        chains: those of the last attempt, if they reached level 1.
    """

    def __init__(
        self, model: FaultModel, fails: Judge, rng: np.random.Generator, clock: Clock = time.monotonic
    ) -> None:
        self._model, self._fails, self._rng, self._clock = model, fails, rng, clock
        self._moves = moves_of(model)
        self._pace = 0.0
        """Moves of single chains in a second, in the latest stages."""
        self._slope = 0.0
        """Of the logarithm of the rate by that of the level, likewise."""
        self.chains: Chains | None = None

    def estimate(self, seconds: float) -> Estimate:
        deadline = self._clock() + seconds
        sampler = FailureSampler(self._model, self._fails, self._rng, self._clock)
        self._pace = sampler.pace
        attempts = 1 + int(math.log(max(seconds * self._pace / _SHORTEST, 1), _GROWTH))
        earlier = None
        for left in reversed(range(attempts)):
            latest = self._attempt(sampler, (deadline - self._clock()) / _GROWTH**left)
            latest = latest._replace(doubt=latest.doubt or _doubt_about(latest, earlier))
            if earlier and not latest.doubt and latest.factor < _NARROW:
                break
            earlier = latest
        return latest

    def _attempt(self, sampler: FailureSampler, seconds: float) -> Estimate:
        started, self.chains = self._clock(), None
        wanted = max(2 * LINEAGES, _STARTS * math.sqrt(self._pace * max(seconds, 0)))
        sampler.lower(_SAMPLING * seconds / wanted)
        if sampler.level == 1:
            found = sampler.sample(1, started + seconds, kept=_MOST_STARTS)
            self.chains = self._chains_from(found, 1)
            return Estimate(found.hits / found.shots, *wilson(found.hits, found.shots), "sampling")
        found = sampler.sample(sampler.level, self._clock() + _SAMPLING * seconds, kept=_MOST_STARTS)
        chains = self._chains_from(found, sampler.level)
        if not chains:
            return _bound(wilson(found.hits, found.shots)[1], "too few shots failed even at higher noise")
        excess = chains.faults.counts.mean() - chains.level * self._model.total_rate
        self._slope = max(self._slope, excess, 1)
        while chains.level > 1:
            before = _estimate_from(found, chains)
            if self._clock() > started + (1 + _OVERTIME) * seconds:
                return _bound(before.high, f"the time ran out at {chains.level:.2g} times the noise")
            self._descend(chains, started + seconds)
            if not chains.ratio:
                return _bound(before.high, "all of its chains died out")
        chains.resample(chains.faults.shots)
        self.chains = chains
        return _estimate_from(found, chains)

    def _chains_from(self, found: Failures, level: float) -> Chains | None:
        if found.hits < LINEAGES:
            return None
        return Chains(self._model, self._moves, self._fails, found.faults, level, self._rng)

    def _descend(self, chains: Chains, deadline: float) -> None:
        """One stage, with its share of the time. Chains and moves grow alike, since too few of either are noisy."""
        started, top, ratio = self._clock(), chains.level, chains.ratio
        stages = math.ceil(self._slope * math.log(top) / _FALL)
        decodings = max(0, deadline - started) * self._pace / stages
        count = int(np.clip(decodings / (_THINNING + _MOVES * math.sqrt(decodings)), _FEWEST_CHAINS, _MOST_CHAINS))
        # The slope is about the number of faults that a failure takes. The others are as many as in any shot.
        thins = top * self._model.total_rate > _FEW_OTHERS * self._slope
        moves = max(not thins, round(decodings / count - thins * _THINNING))
        chains.resample(count)
        for _ in range(moves):
            chains.move()
        (chains.thin if thins else chains.reweight)(top ** (1 - 1 / stages))
        # Averaged as a time, since a stage whose moves changed nothing costs nothing.
        self._pace = 2 / (1 / self._pace + (self._clock() - started) / (count * (moves + thins * _THINNING)))
        if chains.ratio:
            self._slope = max(1, (self._slope + math.log(chains.ratio / ratio) / math.log(chains.level / top)) / 2)


def _bound(highest: float, cause: str) -> Estimate:
    return Estimate(0.0, 0.0, highest, "splitting", f"{cause}, so the interval is only a bound")


def _estimate_from(found: Failures, chains: Chains) -> Estimate:
    """The interval is symmetric in the logarithm, since such estimates err by factors."""
    variance = LINEAGES * chains.shares.var(ddof=1) + (1 - found.hits / found.shots) / found.hits
    rate, factor = chains.ratio * found.hits / found.shots, math.exp(_STUDENT * math.sqrt(variance))
    return Estimate(rate, rate / factor, min(1, rate * factor), "splitting")


def _doubt_about(latest: Estimate, earlier: Estimate | None) -> str:
    if latest.factor > WIDEST:
        return "too few shots failed" if latest.method == "sampling" else "it is owed to too few of the first failures"
    if not earlier or not earlier.rate:
        return ""
    # A short attempt is often too low, as its own interval allows for. Beyond twice that, the long one may be too.
    if abs(math.log(latest.rate / earlier.rate)) > 2 * math.hypot(math.log(latest.factor), math.log(earlier.factor)):
        return f"a shorter attempt gave {earlier.rate:.2g}"
    return ""
