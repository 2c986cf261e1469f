"""Whether a problem is like those from which a network has learned. Where it is not, the control decides."""

import numpy as np

from toric_dist.circuits.errors.problem import Problem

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
