"""Λ, the factor by which the failure rate a round falls when the distance grows by two; and what it projects."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from toric_dist.evaluation.rounds import Flips, rate_of
from toric_dist.support.arrays import Floats

_NEWTON_STEPS = 25
_LARGEST_D = 1000


class Suppression(NamedTuple):
    """The line log(rate a round) = level - slope · d / 2."""

    level: float
    slope: float
    covariance: Floats
    distances: list[int]

    @property
    def factor(self) -> float:
        return math.exp(self.slope)

    @property
    def error(self) -> float:
        """One standard error of the `factor`, widened if the points lie on no line."""
        return self.factor * math.sqrt(self.covariance[1, 1])

    def distance_for(self, target: float, errors: float = 0) -> int | None:
        """The least that the family's steps lead to, if the line is off by so many standard errors."""
        for d in range(self.distances[0], _LARGEST_D, int(np.gcd.reduce(np.diff(self.distances)))):
            terms = np.array([1, -d / 2])
            spread = math.sqrt(terms @ self.covariance @ terms)
            if terms @ (self.level, self.slope) + errors * spread <= math.log(target):
                return d
        return None


def fit_suppression(points: Sequence[Flips]) -> Suppression | None:
    """By the Poisson likelihood, so that a point without failures counts too. None unless two distances failed."""
    failures = np.array([point.seen for point in points])
    if np.count_nonzero(failures) < 2:
        return None
    terms = np.array([(1, -point.d / 2) for point in points])
    log_exposures = np.log([_exposure(point) for point in points])
    logs, weights = np.log(failures + 0.1) - log_exposures, failures + 0.1
    for _ in range(_NEWTON_STEPS):
        covariance = np.linalg.inv(terms.T * weights @ terms)
        line = covariance @ (terms.T * weights @ logs)
        weights = np.exp(terms @ line + log_exposures)
        logs = terms @ line + (failures - weights) / weights
    misfit = ((failures - weights) ** 2 / weights).sum() / max(1, len(points) - 2)
    return Suppression(line[0], line[1], covariance * max(1, misfit), sorted(point.d for point in points))


def _exposure(point: Flips) -> float:
    """For failures, which are fewer than the flips."""
    return point.seen / rate_of(point.seen / point.exposure, point.observables) if point.seen else point.exposure


def qubits_at(d: int, known: Mapping[int, int]) -> int:
    """From the qubits at some distances: a parabola, or with only two of them a · d² + b.

    >>> qubits_at(11, {3: 17, 5: 49})
    241
    """
    powers = np.array([0, 2] if len(known) == 2 else [0, 1, 2])
    terms = np.array(list(known), float)[:, None] ** powers
    return known.get(d) or round(np.linalg.lstsq(terms, list(known.values()))[0] @ float(d) ** powers)
