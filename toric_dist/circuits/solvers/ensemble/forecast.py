"""A small network that reads a search's diagnostics, and says what is left to find. fits/forecast.py fits it.

It decides no class. It sets the confidence, and whether a shot gets another stage.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from toric_dist.circuits.solvers.weighing.confidence import FITTED
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import called, float32, inner, unsigned

FILE = FITTED / "forecast.safetensors"
LAST_STAGE = 5
"""That it was fitted to. A later one is taken for that one, and so is surer than it claims."""
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-4, 3e-3
"""For each leg of the next stage. The fit sees too few shots to tell smaller gains apart. And a code's failure rate is
known too roughly to forgo larger ones."""
BY_DISTANCE = 4
"""The last inputs, which are 0 where the distance is not typical of the model."""
_FAINTEST = 1e-7


class Forecaster(NamedTuple):
    """Each layer is (inputs + 1, outputs), with the bias last."""

    bounds: Floats
    """(2, inputs): the least and the most that it has met. An input is held between them."""
    first: Floats
    second: Floats
    last: Floats
    tolerances: Floats
    """(LAST_STAGE, terms): the coefficients of `tolerance_terms` in the logarithm of each stage's tolerance."""


@functools.cache
def fitted_forecaster() -> Forecaster:
    return Forecaster(**safetensors.numpy.load_file(FILE))


def tolerances_from(coefficients: Floats, terms: Floats) -> Floats:
    """For each stage but the last, the gain above which a shot goes on."""
    legs = 2.0 ** np.arange(LAST_STAGE)
    return np.asarray(
        LEAST_TOLERANCE * legs + 1 / (np.exp(-(coefficients @ terms).clip(-50)) + 1 / MOST_TOLERANCE / legs)
    )


@inner
def inputs_of(signs: Any) -> tuple[Any, ...]:
    """From one `DIAGNOSTIC` in a kernel, or from a record array of them in numpy."""
    is_typical = np.minimum(signs.operator, 1.0)
    operator = np.maximum(signs.operator, 1.0)
    return (
        np.minimum(signs.stage, LAST_STAGE * 1.0),
        np.minimum(signs.stage, 1.0),
        signs.is_thorough,
        np.log(signs.known + _FAINTEST),
        np.log(signs.rivals + 0.5),
        np.log(signs.unmet_rivals + _FAINTEST),
        np.log(signs.surprise + 0.05),
        np.log(signs.local_surprise + 0.05),
        np.log(signs.early_surprise + 0.05),
        np.log(signs.late_surprise + 0.05),
        np.log(signs.dissent + 0.05),
        np.log(signs.local_dissent + 0.05),
        np.log(signs.indecision + 0.02),
        np.log(signs.local_indecision + 0.02),
        np.log(signs.other_indecision + 0.02),
        np.log(signs.weight + 1),
        np.log(signs.local_weight + 1),
        np.log(signs.crowding + 1),
        np.log(signs.hidden + 1),
        np.log(signs.components + 1),
        np.log(signs.weight / np.maximum(signs.components, 1.0) + 1),
        np.log(signs.agreement + 0.02),
        np.log(1.02 - signs.agreement),
        np.log(signs.progress + 1),
        signs.has_turned,
        np.minimum(signs.components - signs.fewest, 8.0),
        np.log(signs.faults - signs.components + 1),
        np.minimum(signs.other_indecision * 1e30, 1.0),
        np.arcsinh(signs.discount),
        is_typical,
        is_typical * np.log(operator),
        is_typical * np.minimum(signs.local_weight / operator, 2.0),
        is_typical * np.log(signs.weight / operator + 0.1),
    )


@called
def forecast(forecaster: Forecaster, signs: np.record, scratch: Floats) -> tuple[float, float]:
    """The log odds against all classes that no logical cycle stands for; and how much lower the last stage would make
    the failure probability. `scratch` is (2, the most inputs of a layer)."""
    for place, value in enumerate(inputs_of(signs)):
        scratch[0, place] = min(max(value, forecaster.bounds[0, place]), forecaster.bounds[1, place])
    _apply(forecaster.first, scratch[0], float32(0), scratch[1])
    _apply(forecaster.second, scratch[1], float32(0), scratch[0])
    _apply(forecaster.last, scratch[0], float32(-math.inf), scratch[1])
    return -float(scratch[1, 0]), 1 / (1 + math.exp(min(-float(scratch[1, 1]), 100.0)))


@called
def _apply(layer: Floats, inputs: Floats, least: float, out: Floats) -> None:
    outputs, bias = range(unsigned(0), unsigned(layer.shape[1])), unsigned(len(layer) - 1)
    for output in outputs:
        out[output] = layer[bias, output]
    for row in range(unsigned(0), bias):
        for output in outputs:
            out[output] += inputs[row] * layer[row, output]
    for output in outputs:
        out[output] = max(out[output], least)
