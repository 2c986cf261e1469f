"""From failures a shot to failures a round, as sinter converts them: each observable flips by itself in each round.

What then adds up over rounds is the expected number of *flips*, of which two on one observable cancel.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toric_dist.evaluation.results import Result

_SURELY = 2  # standard errors


def flips_of(failure_rate: float, observables: float) -> float:
    """Infinite where the shots are as good as random."""
    if failure_rate >= 1 - 0.5**observables:
        return math.inf
    return -observables / 2 * math.log1p(2 * math.expm1(math.log1p(-failure_rate) / observables))


def rate_of(flips: float, observables: float) -> float:
    """
    >>> round(rate_of(flips_of(0.495473, 12) / 9, 12), 4)
    0.0751
    """
    return -math.expm1(observables * math.log1p(math.expm1(-2 * flips / observables) / 2))


def per_round(failure_rate: float, result: Result) -> float:
    observables = _observables(result, a_round=True)
    return rate_of(flips_of(failure_rate, observables) / (result.rounds or 1), observables)


def error_per_round(result: Result) -> float | None:
    if not (result.rounds and result.observables and result.shots):
        return None
    rate = result.failures / result.shots
    return per_round(rate, result) if flips_of(rate, result.observables) < math.inf else None


class Flips(NamedTuple):
    """At one d and p: as much is known as if so many flips had been `seen` in `exposure` rounds."""

    d: int
    p: float
    seen: float
    exposure: float
    observables: float


def flips_in(result: Result, *, a_round: bool) -> Flips | None:
    """A round, or else a shot. None where the shots may be as good as random."""
    observables, rounds = _observables(result, a_round), (result.rounds or 1) if a_round else 1
    flips, error = _measured(result, observables)
    if error == math.inf:
        return None
    count, exposure = ((flips / error) ** 2, flips / error**2) if flips else (0.0, result.shots)
    return Flips(result.d or 0, result.p or 0, count, exposure * rounds, observables)


def slope_in(results: Sequence[Result]) -> Flips | None:
    """From shots of several lengths, by the slope over rounds. That leaves out what the first and last rounds add."""
    observables = _observables(results[0], True)
    rounds, flips, errors = np.array([(own.rounds, *_measured(own, observables)) for own in results], float).T
    rounds, flips, errors = (column[errors < math.inf] for column in (rounds, flips, errors))
    if len(rounds) < 2:
        return None
    line, covariance = np.polyfit(rounds, flips, 1, w=1 / errors, cov="unscaled")
    misfit = np.sum(((np.polyval(line, rounds) - flips) / errors) ** 2) / max(1, len(rounds) - 2)
    slope, variance = float(line[0]), float(covariance[0, 0] * max(1, misfit))
    if slope < _SURELY * math.sqrt(variance):
        return None
    return Flips(results[0].d or 0, results[0].p or 0, slope**2 / variance, slope / variance, observables)


def _observables(result: Result, a_round: bool) -> float:
    """Between shots, any count keeps the curves' crossings, and a large one takes any rate."""
    return result.observables if a_round and result.observables else 1000


def _measured(result: Result, observables: float) -> tuple[float, float]:
    """The flips a shot, and their standard error."""
    if not result.successes:
        return math.inf, math.inf
    rate = max(result.failures, 0.5) / result.shots
    error = math.sqrt(rate * (1 - rate) / result.shots)
    if flips_of(rate + _SURELY * error, observables) == math.inf:
        return math.inf, math.inf
    right = (1 - rate) ** (1 / observables)
    return flips_of(result.failures / result.shots, observables), error * right / (1 - rate) / (2 * right - 1)
