"""From gaps and values to the chance of being wrong, the `doubt`. docs/performance.md shows how well it holds."""

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.support.arrays import Floats, Indices

LEAST_DOUBT = 1e-12
_OF_MATCHING = 0.78  # a gap overstates the log odds, since the heavier class has more ways to come about
_OF_BELIEFS = 0.5  # and more so under beliefs, which count some evidence twice
_UNSEEN_GAP = 13.0  # of the classes that a search for pieces has missed


def doubt_of_gaps(gaps: Floats) -> Floats:
    """After the first stage."""
    return doubt_of(_OF_MATCHING * np.maximum(gaps, 0))


def margins_after_descent(block: Proposals) -> Proposals:
    """From gaps under the beliefs."""
    gaps = np.maximum(block.margins, 0)
    gaps[block.pieces["shot"]] = _UNSEEN_GAP
    return block._replace(margins=np.minimum(gaps, 1 + _OF_BELIEFS * gaps))


def doubt_of_surprise(surprises: Floats, copies: int, size: float) -> Floats:
    """Owed to classes that no copy of the beliefs found. A correction that they did not expect has more rivals.

    This and the next are fitted to colour codes of distance 5 to 9 and to a bivariate bicycle code.
    """
    surprises = surprises.astype(np.float64)
    return np.asarray(0.42 / size / min(copies, 32) ** 0.9 * surprises**2 / (surprises + size / 30))


def doubt_of_crowding(parts: Indices, copies: int, detectors: int) -> Floats:
    """Owed to errors that lie close enough to mislead the beliefs, which are then sure of a wrong correction."""
    return np.asarray(9 / copies**0.9 * np.minimum((parts + 0.5) / detectors, 0.06) ** 3)


def silent_doubt(chances: Floats, observables: int) -> float:
    """Owed to errors that no detector shows."""
    return float(any_of(chances, observables))


def either(first: Floats, second: Floats | float, observables: int) -> Floats:
    """The doubt of two independent decisions together. With one observable, two mistakes undo each other."""
    return np.asarray(first + second - (2 if observables == 1 else 1) * first * second)


def any_of(doubts: Floats, observables: int) -> Floats:
    """As `either`, over the first axis."""
    undoing = 2 if observables == 1 else 1
    return np.asarray(-np.expm1(np.log1p(-np.minimum(undoing * doubts, 1 - 1e-15)).sum(axis=0)) / undoing)


def confidence_of(doubts: Floats) -> Floats:
    return np.asarray(1 - np.maximum(doubts, LEAST_DOUBT))


def log_odds_of(doubts: Floats) -> Floats:
    doubts = np.clip(doubts, LEAST_DOUBT, 0.5)
    return np.asarray(np.log((1 - doubts) / doubts), np.float32)


def doubt_of(log_odds: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(log_odds, 100), dtype=np.float64)))
