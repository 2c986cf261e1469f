"""Whether a problem or a piece is like those that a network has learned from. Where it is not, the control decides."""

import numpy as np

from toric_dist.circuits.errors.problem import Problem
from toric_dist.support.arrays import Array, Floats

COSTLIEST = 7.5
"""Of a piece that training keeps."""
_LENGTHS = (16, 24)  # of a piece, between which the network's say fades. Its corrections add up edge by edge.
_FEWEST_DETECTORS = 8
_LEAST_DEGREE = 3.5
_CHANCES = (3e-4, 0.15)  # of the median part. Below, close calls are too rare to have been learned from.


def is_familiar(problem: Problem) -> bool:
    """The network has learned how many near-equal corrections a lattice under ordinary noise has."""
    model = problem.parts
    detectors = int((model.layers > 0).sum())
    if detectors < _FEWEST_DETECTORS or len(problem.heralds):
        return False
    is_matched = model.layers[model.ends[:, 0]] > 0
    degree = (model.ends[is_matched] != model.detectors).sum() / detectors
    chances = np.bincount(model.parts.ravel() + 1, np.repeat(model.chances, model.parts.shape[1]))[1:]
    return bool(degree >= _LEAST_DEGREE and _CHANCES[0] <= np.median(chances[is_matched]) <= _CHANCES[1])


def where_familiar(pieces: Array, values: Floats) -> Floats:
    """A network's values; and the control's for pieces of a kind that training hardly meets."""
    shares = np.interp(pieces["stop"] - pieces["start"], _LENGTHS, (1, 0)) * (pieces["cost"] < COSTLIEST)
    return np.asarray(np.where(shares > 0, shares * values, 0) - (1 - shares) * pieces["cost"], np.float32)
