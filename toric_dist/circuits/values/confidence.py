"""From gaps and values to the chance of being wrong, the `doubt`. docs/performance.md shows how well it holds."""

import functools

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.support.arrays import Floats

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


def silent_doubt(chances: Floats, observables: int) -> float:
    """Owed to errors that no detector shows."""
    return float(functools.reduce(lambda doubt, chance: either(doubt, chance, observables), chances, np.zeros(1))[0])


def either(first: Floats, second: Floats | float, observables: int) -> Floats:
    """The doubt of two independent decisions together. With one observable, two mistakes undo each other."""
    return np.asarray(first + second - (2 if observables == 1 else 1) * first * second)


def confidence_of(doubts: Floats) -> Floats:
    return np.asarray(1 - np.maximum(doubts, LEAST_DOUBT))


def doubt_of(log_odds: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(log_odds, 100), dtype=np.float64)))
