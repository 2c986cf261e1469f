"""The rate of an error of probability p is -log(1 - 2p)."""

import numpy as np

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.support.arrays import Floats


def rate_of(probabilities: Floats) -> Floats:
    """The rates of independent errors add, where their probabilities do not."""
    return np.asarray(-np.log1p(-2 * np.minimum(probabilities, 0.499)))


def probability_of(rates: Floats) -> Floats:
    return np.asarray(-np.expm1(-rates) / 2)


def component_rates(model: ComponentModel) -> Floats:
    rates = np.repeat(rate_of(model.probabilities), model.components.shape[1])
    return np.asarray(np.bincount(model.components.ravel() + 1, rates, len(model.ends) + 1)[1:], float)


def expected_firing(model: ComponentModel) -> Floats:
    """(detectors,): the share of shots in which each fires."""
    rates = np.repeat(component_rates(model), model.ends.shape[1])
    return probability_of(np.bincount(model.ends.ravel(), rates, model.detectors + 1)[:-1].astype(float))
