"""The arithmetic of failure probabilities."""

from pathlib import Path

import numpy as np

from toric_dist.circuits.solvers.solution import Solution
from toric_dist.support.arrays import Floats

LEAST_FAILURE = 1e-12
FITTED = Path(__file__).parents[3] / "fitted"
"""What the scripts in fits/ write."""


def either(first: Floats, second: Floats | float, undo: bool) -> Floats:
    """That two independent decisions together fail. Among two classes, two mistakes `undo` each other."""
    return np.asarray(first + second - (1 + undo) * first * second)


def in_series(first: Solution, second: Solution, undo: bool) -> Solution:
    """Independent decisions about the same shots, together."""
    failing = either(first.failure_probabilities, second.failure_probabilities, undo)
    flipping = either(first.flip_probabilities, second.flip_probabilities, True)
    return Solution(first.flips ^ second.flips, failing, flipping, *first[3:]).extended(*second[3:])


def any_of(failing: Floats, undo: bool) -> Floats:
    """As `either`, over the first axis."""
    undoing = 1 + undo
    losses = undoing * failing  # a decision that is probably wrong has one above 1, and turns the product's sign
    product_less_one = np.expm1(np.log1p(-np.minimum(losses, 2 - losses).clip(max=1 - 1e-15)).sum(axis=0))
    return np.asarray(np.where((losses > 1).sum(axis=0) % 2, 2 + product_less_one, -product_less_one) / undoing)


def confidence_of(failing: Floats) -> Floats:
    return np.asarray(1 - np.maximum(failing, LEAST_FAILURE))


def failure_of(log_odds: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.minimum(log_odds, 100), dtype=np.float64)))
