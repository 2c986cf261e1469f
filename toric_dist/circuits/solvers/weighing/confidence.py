"""From gaps and values to the failure probability. docs/performance.md shows how well it holds."""

import numpy as np

from toric_dist.circuits.solvers.result import Result
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Floats, Indices

LEAST_FAILURE = 1e-12
_OF_MATCHING = 0.78  # a gap overstates the log odds, since the heavier class has more ways to come about
_OF_BELIEFS = 0.5  # and more so under beliefs, which count some evidence twice
_UNSEEN_GAP = 13.0  # of the classes that a search for logical cycles has missed


def failure_of_gaps(gaps: Floats) -> Floats:
    """After the first stage."""
    return failure_of(_OF_MATCHING * np.maximum(gaps, 0))


def margins_after_descent(block: Proposals) -> Proposals:
    """From gaps under the beliefs."""
    gaps = np.maximum(block.margins, 0)
    gaps[block.logicals["shot"]] = _UNSEEN_GAP
    return block._replace(margins=np.minimum(gaps, 1 + _OF_BELIEFS * gaps))


def failure_of_surprise(surprises: Floats, members: int, size: float) -> Floats:
    """Owed to classes that no member of the ensemble found. A correction that they did not expect has more rivals.

    This and the next are fitted to colour codes of distance 5 to 9 and to a bivariate bicycle code.
    """
    surprises = surprises.astype(np.float64)
    return np.asarray(0.42 / size / min(members, 32) ** 0.9 * surprises**2 / (surprises + size / 30))


def failure_of_crowding(components: Indices, members: int, detectors: int) -> Floats:
    """Owed to errors that lie close enough to mislead the beliefs, which are then sure of a wrong correction."""
    return np.asarray(9 / members**0.9 * np.minimum((components + 0.5) / detectors, 0.06) ** 3)


def either(first: Floats, second: Floats | float, observables: int) -> Floats:
    """That two independent decisions together fail. With one observable, two mistakes undo each other."""
    return np.asarray(first + second - (2 if observables == 1 else 1) * first * second)


def in_series(first: Result, second: Result, observables: int) -> Result:
    """Independent decisions about the same shots, together."""
    failing = either(first.failure_probabilities, second.failure_probabilities, observables)
    flipping = either(first.flip_probabilities, second.flip_probabilities, 1)
    return Result(first.flips ^ second.flips, failing, flipping, *first[3:]).extended(*second[3:])


def any_of(failing: Floats, observables: int) -> Floats:
    """As `either`, over the first axis."""
    undoing = 2 if observables == 1 else 1
    return np.asarray(-np.expm1(np.log1p(-np.minimum(undoing * failing, 1 - 1e-15)).sum(axis=0)) / undoing)


def confidence_of(failing: Floats) -> Floats:
    return np.asarray(1 - np.maximum(failing, LEAST_FAILURE))


def log_odds_of(failing: Floats) -> Floats:
    failing = np.clip(failing, LEAST_FAILURE, 0.5)
    return np.asarray(np.log((1 - failing) / failing), np.float32)


def failure_of(log_odds: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(log_odds, 100), dtype=np.float64)))
