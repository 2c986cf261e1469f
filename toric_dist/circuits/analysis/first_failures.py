"""Plain sampling of failing shots, and the level of noise at which a given time finds enough of them."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.support.arrays import Flags

Judge: TypeAlias = Callable[[Faults], Flags]
"""Which of these shots the decoder fails."""
Clock: TypeAlias = Callable[[], float]

_RISE, _FALL = 1.3, 1.15  # from one level to the next
_SURVEYED = 32  # shots at each level on the way up, of which...
_COMMON = 2  # ...so many must fail
_PILOT = 8  # failures at each level on the way down
_SATURATED = 2.0  # a rate at which an error is as good as random
_FEWEST_SHOTS, _MOST_SHOTS = 16, 1 << 15  # in a batch
_MOST_FAULTS = 1 << 20
_MOST_BITS = 1 << 26


class OutOfTimeError(Exception):
    """A judge may raise it."""


class Failures(NamedTuple):
    faults: Faults
    """Of the first failing shots."""
    hits: int
    shots: int

    def plus(self, more: "Failures") -> "Failures":
        return Failures(self.faults.followed_by(more.faults), self.hits + more.hits, self.shots + more.shots)


class FailureSampler:
    """Attributes:
    level: the lowest so far at which failures were affordable. It only falls, since each attempt has more time.
    pace: shots a second where failures are common, and so about as dear to decode as those of the chains.
    """

    def __init__(self, model: FaultModel, fails: Judge, rng: np.random.Generator, clock: Clock) -> None:
        self._model, self._fails, self._rng, self._clock = model, fails, rng, clock
        self.level, self.pace = self._survey()

    def _survey(self) -> tuple[float, float]:
        """Up to where failures are common. This counts shots: by the clock, a slow decoder would seem never to fail."""
        highest = _SATURATED / float(np.median(self._model.rates))
        level = 1.0
        while True:
            faults, started = self._model.draw(_SURVEYED, level, self._rng), self._clock()
            if self._fails(faults).sum() >= _COMMON or level >= highest:
                return level, _SURVEYED / max(self._clock() - started, 1e-9)
            level *= _RISE

    def lower(self, seconds: float) -> None:
        """For as long as a failure takes no more than so many seconds to find."""
        while self.level > 1:
            level = max(1, self.level / _FALL)
            if self.sample(level, self._clock() + _PILOT * seconds, kept=0, enough=_PILOT).hits < _PILOT:
                return
            self.level = level

    def sample(self, level: float, deadline: float, *, kept: int, enough: float = math.inf) -> Failures:
        """Until the deadline, or until `enough` shots have failed."""
        draw = functools.partial(self._model.draw, level=level, rng=self._rng)
        return sampled(self._model, level, draw, self._fails, self._clock, deadline, kept, enough)


def sampled(
    model: FaultModel,
    level: float,
    draw: Callable[[int], Faults],
    fails: Judge,
    clock: Clock,
    deadline: float,
    kept: int,
    enough: float,
) -> Failures:
    """In batches that grow, as far as the time and the memory allow."""
    largest = int(min(_MOST_SHOTS, _MOST_FAULTS / (level * model.total_rate), _MOST_BITS / model.detectors)) + 1
    failing = Faults.one_each(np.zeros(0, np.int64))
    started, hits, shots, size = clock(), 0, 0, min(_FEWEST_SHOTS, largest)
    while not shots or (clock() < deadline and hits < enough):
        faults = draw(size)
        is_failing = fails(faults)
        if failing.shots < kept:
            failing = failing.followed_by(faults.where(is_failing[faults.owners]).take(np.flatnonzero(is_failing)))
        hits, shots = hits + int(is_failing.sum()), shots + size
        affordable = shots * (deadline - clock()) / max(clock() - started, 1e-9)
        needed = shots * (enough - hits) / hits if hits else math.inf
        size = int(min(largest, max(_FEWEST_SHOTS, min(4 * size, affordable / 2, needed))))
    return Failures(failing, hits, shots)
