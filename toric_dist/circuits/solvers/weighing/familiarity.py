"""Whether a model or a logical cycle is like those that a network has learned from. If not, the control decides."""

import numpy as np

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.odds import Priors
from toric_dist.support.arrays import Array, Flags, Floats

COSTLIEST = 7.5
"""Of a logical cycle that training keeps."""
_LENGTHS = (16, 24)  # of a logical cycle, between which the network's say fades. Its corrections add up edge by edge.
_FEWEST_DETECTORS = 8
_ERASED = 0.49
_LEAST_DEGREE = 3.5
_PROBABILITIES = (3e-4, 0.15)  # of the median component. Below, low-gap shots are too rare to have been learned from.


def is_familiar(problem: ErrorModel) -> bool:
    """The network has learned how many near-equal corrections a lattice under ordinary noise has."""
    model = problem.components
    detectors = int((model.bases > 0).sum())
    if detectors < _FEWEST_DETECTORS or len(problem.heralds.detectors):
        return False
    is_matched = model.bases[model.ends[:, 0]] > 0
    degree = (model.ends[is_matched] != model.detectors).sum() / detectors
    probabilities = np.bincount(
        model.components.ravel() + 1, np.repeat(model.probabilities, model.components.shape[1])
    )[1:]
    return bool(
        degree >= _LEAST_DEGREE and _PROBABILITIES[0] <= np.median(probabilities[is_matched]) <= _PROBABILITIES[1]
    )


def are_unfamiliar(changes: Changes, model: Priors) -> Flags:
    """(shots,). The network copes with soft readout, but loses to its control among erasures and likely hyperedges."""
    owners, mechanisms, priors = changes.entries
    is_strange = priors > np.where(model.places[mechanisms] < 0, _ERASED, _PROBABILITIES[1])
    return np.bincount(owners[is_strange], minlength=len(changes.starts)) > 0


def where_familiar(logicals: Array, values: Floats) -> Floats:
    """A network's values; and the control's for logical cycles of a kind that training hardly meets."""
    shares = np.interp(logicals["stop"] - logicals["start"], _LENGTHS, (1, 0)) * (logicals["cost"] < COSTLIEST)
    return np.asarray(np.where(shares > 0, shares * values, 0) - (1 - shares) * logicals["cost"], np.float32)
