"""A failure rate within a given time: by plain sampling where that reaches it, and otherwise by splitting."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.moves import moves_of
from toric_dist.circuits.analysis.splitting import POPULATIONS, Chains, Judge
from toric_dist.support.arrays import Floats
from toric_dist.support.intervals import wilson

WIDEST = 2.0
"""The factor between an estimate that has converged and the ends of its interval."""
_NARROW = 1.1  # such a factor, at which the rest of the time is not needed
_STUDENT = 2.13  # the 95% quantile of the mean of `POPULATIONS` estimates
_GROWTH = 6  # from one attempt to the next
_SHORTEST = 0.5  # seconds, of a first attempt that is not also the last but one
_SAMPLING = 0.25  # of an attempt's time, for the failures that it starts from
_PILOTS = 16  # that fit into the time for sampling
_FEWEST_CHAINS, _MOST_CHAINS = 4 * POPULATIONS, 512 * POPULATIONS
_FEWEST_STEPS = 10  # for each factor of e by which the failure rate falls
_HURRIED = "its chains had too few steps to move"
_SATURATED = 2.0  # a rate at which an error is as good as random
_MOST_FAULTS = 1 << 20  # in a batch
_MOST_BITS = 1 << 26
_MOST_SHOTS = 1 << 15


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


class _Failures(NamedTuple):
    faults: Faults
    """Of the first failing shots."""
    hits: int
    shots: int


class Estimator:
    """Makes ever longer attempts, each from new shots, so that the last has another to agree with.

    Attributes:
        chains: those of the last attempt, at level 1; None if it found too few failures.
    """

    def __init__(
        self,
        model: FaultModel,
        fails: Judge,
        rng: np.random.Generator,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._model, self._fails, self._rng, self._clock = model, fails, rng, clock
        self._moves = moves_of(model)
        self._level = 1.0
        self._pace = 0.0
        """Moves of single chains in a second, as the last attempt had them."""
        self.chains: Chains | None = None

    def estimate(self, seconds: float) -> Estimate:
        deadline = self._clock() + seconds
        attempts = max(2, int(math.log(max(seconds / _SHORTEST, 1), _GROWTH)) + 1)
        latest = self._attempt(seconds / _GROWTH ** (attempts - 1))
        for left in reversed(range(attempts - 1)):
            earlier, latest = latest, self._attempt((deadline - self._clock()) / _GROWTH**left)
            latest = latest._replace(doubt=latest.doubt or _doubt_about(latest, earlier))
            if not latest.doubt and latest.factor < _NARROW:
                break
        return latest

    def _attempt(self, seconds: float) -> Estimate:
        deadline = self._clock() + seconds
        # Chains and their steps grow alike, since both too few of either leave the estimate to single shots.
        count = int(np.clip(2 * math.sqrt(self._pace * max(seconds, 0)), _FEWEST_CHAINS, _MOST_CHAINS))
        count -= count % POPULATIONS
        self._level = level = self._level_for(count / _PILOTS, _SAMPLING * seconds / _PILOTS)
        count = count if level > 1 else _MOST_CHAINS // 4  # for a budget
        found = self._sample(level, deadline, count, is_enough=level > 1)
        self.chains = None
        if found.hits >= POPULATIONS:
            kept = np.arange(min(count, found.hits - found.hits % POPULATIONS))
            self.chains = Chains(self._model, self._moves, self._fails, found.faults.take(kept), level, self._rng)
        if level == 1:
            return Estimate(found.hits / found.shots, *wilson(found.hits, found.shots), "sampling")
        if not self.chains:
            doubt = "too few shots failed even at higher noise, so the interval is only a bound"
            return Estimate(0.0, 0.0, wilson(found.hits, found.shots)[1], "sampling", doubt)
        self._descend(self.chains, deadline)
        return _estimate_from(found, self.chains.ratios, self.chains.steps)

    def _level_for(self, failures: float, seconds: float) -> float:
        """About the lowest level at which so many shots fail within so many seconds."""
        # Plain sampling has the whole attempt to itself, and no chains to doubt.
        if self._sample(1, self._clock() + seconds, 0).hits >= max(3, failures * _SAMPLING / 2):
            return 1
        highest = max(1, _SATURATED / float(np.median(self._model.rates)))
        level = min(highest, max(1.2, self._level / 1.5))
        while level < highest and (found := self._sample(level, self._clock() + seconds, 0).hits) < failures:
            level = min(highest, level * (1.2 if found else 1.6))
        return level

    def _sample(self, level: float, deadline: float, kept: int, *, is_enough: bool = False) -> _Failures:
        """Until the deadline; or, if that `is_enough`, until `kept` shots have failed."""
        model = self._model
        largest = int(min(_MOST_SHOTS, _MOST_FAULTS / (level * model.total_rate), _MOST_BITS / model.detectors)) + 1
        failing = Faults(0, np.zeros(0, np.int64), np.zeros(0, np.int64))
        started, count, shots, size = self._clock(), 0, 0, min(16, largest)
        while not shots or (self._clock() < deadline and not (is_enough and count >= kept)):
            faults = model.draw(size, level, self._rng)
            fails = self._fails(faults)
            if failing.shots < kept:
                failing = failing.followed_by(faults.where(fails[faults.owners]).take(np.flatnonzero(fails)))
            count, shots = count + int(fails.sum()), shots + size
            affordable = shots * (deadline - self._clock()) / max(self._clock() - started, 1e-9)
            needed = shots * (kept - count) / count if is_enough and count else math.inf
            size = int(min(largest, max(16, min(4 * size, affordable, needed))))
        return _Failures(failing, count, shots)

    def _descend(self, chains: Chains, deadline: float) -> None:
        started, top = self._clock(), chains.level
        while chains.level > 1:
            chains.move()
            left = max(0, deadline - self._clock()) / max(deadline - started, 1e-9)
            chains.lower(top**left)
        self._pace = chains.faults.shots * chains.steps / max(self._clock() - started, 1e-9)


def _estimate_from(found: _Failures, ratios: Floats, steps: int) -> Estimate:
    """The interval is symmetric in the logarithm, since such estimates err by factors."""
    ratio = float(ratios.mean())
    variance = (ratios / ratio).var(ddof=1) / len(ratios) + (1 - found.hits / found.shots) / found.hits
    rate, factor = ratio * found.hits / found.shots, math.exp(_STUDENT * math.sqrt(variance))
    doubt = _HURRIED if steps < -_FEWEST_STEPS * math.log(ratio) else ""
    return Estimate(rate, rate / factor, min(1, rate * factor), "splitting", doubt)


def _doubt_about(latest: Estimate, earlier: Estimate) -> str:
    if latest.factor > WIDEST:
        return "too few shots failed" if latest.method == "sampling" else "its populations of chains disagree"
    if not earlier.rate or earlier.doubt == _HURRIED:
        return ""
    # A short attempt is often too low, as its own interval allows for. Beyond twice that, the long one may be too.
    if abs(math.log(latest.rate / earlier.rate)) > 2 * math.hypot(math.log(latest.factor), math.log(earlier.factor)):
        return f"a shorter attempt gave {earlier.rate:.2g}"
    return ""
