"""A small network that reads a search's diagnostics, and says what is left to find. fits/ensemble.py fits it.

It decides no class. It sets the confidence, and whether a shot gets more members.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import safetensors.numpy

from toric_dist.circuits.solvers.ensemble.distance import UNBOUNDED, Lightest
from toric_dist.circuits.solvers.ensemble.proposer import Effort
from toric_dist.circuits.solvers.weighing.confidence import FITTED, failure_of
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.compiled import called, float32, stage, unsigned

FILE = FITTED / "ensemble.safetensors"
MOST_MEMBERS = 64
"""That it was fitted to. A larger ensemble is taken for that one, and so is surer than it claims."""
LEAST_TOLERANCE = 1e-4
"""The fit sees too few shots to tell smaller gains apart."""
BY_DISTANCE = 4
"""The last inputs, which are 0 where the distance is not typical of the model."""
_MOST_ROUNDS = 24
_FAINTEST_RIVAL, _STRONGEST_RIVAL = 1e-7, 30


class Forecaster(NamedTuple):
    """Each layer is (inputs + 1, outputs), with the bias last."""

    first: Floats
    second: Floats
    last: Floats
    tolerances: Floats
    """(stages that a shot may leave, terms): the coefficients of `tolerance_terms` in each one's logarithm."""


class Forecast(NamedTuple):
    margins: Floats
    """The log odds against all classes that no logical cycle stands for."""
    gains: Floats
    """How much lower the largest ensemble would make the failure probability."""


@functools.cache
def fitted() -> Forecaster:
    return Forecaster(**safetensors.numpy.load_file(FILE))


def tolerance_terms(lightest: Lightest, expected_faults: float) -> Floats:
    """A gain is worth its time by comparison with the failure rate.

    That falls with the lightest logical operator's weight, and rises with its ways to be halved and with the noise.
    One weak place is usually post-selected on, so it is no reason to spare the rest.
    """
    distance = lightest.distance if lightest.is_typical else UNBOUNDED
    return np.array([1, distance.weight / 10, distance.faults / 2, math.log(expected_faults)])


def tolerances_for(terms: Floats) -> list[float]:
    """For each stage but the last, the gain above which a shot goes on."""
    return [max(LEAST_TOLERANCE, math.exp(min(0, own @ terms))) for own in fitted().tolerances]


def inputs_of(block: Proposals, signs: Array, effort: Effort, lightest: Lightest) -> Floats:
    """(shots, inputs)."""
    rivals = np.bincount(block.logicals["shot"], failure_of(abs(block.logicals["cost"])), len(signs))
    operator = max(lightest.distance.weight, 1)
    by_distance = (
        1,
        math.log(operator),
        np.minimum(signs["local_weight"] / operator, 2),
        np.log(signs["weight"] / operator + 0.1),
    )
    columns = (
        math.log(min(effort.members, MOST_MEMBERS)),
        math.log(min(effort.rounds, _MOST_ROUNDS)),
        lightest.is_thorough,
        np.log(rivals + _FAINTEST_RIVAL),
        rivals > 0,
        np.log(signs["unmet_rivals"].clip(max=_STRONGEST_RIVAL) + _FAINTEST_RIVAL),
        *(np.log(signs[name] + 0.05) for name in ("surprise", "local_surprise")),
        *(np.log(signs[name] + 0.02) for name in ("indecision", "other_indecision")),
        *(np.log1p(signs[name]) for name in ("weight", "local_weight", "crowding", "hidden", "longest", "components")),
        np.log1p(signs["weight"] / signs["components"].clip(1)),
        np.minimum(signs["votes"] / effort.members, 1),
        np.log1p(signs["cycles"] * min(1, MOST_MEMBERS / effort.members)),
        np.minimum(signs["components"] - signs["fewest"], 8),
        np.log1p(signs["faults"] - signs["components"]),
        signs["other_indecision"] > 0,
        np.arcsinh(signs["discount"]),
        *(own * lightest.is_typical for own in by_distance),
    )
    inputs = np.empty((len(signs), len(columns)), np.float32)
    for place, column in enumerate(columns):
        inputs[:, place] = column
    return inputs


def forecast(inputs: Floats) -> Forecast:
    forecaster = fitted()
    out = np.empty((len(inputs), 2), np.float32)
    _evaluate(forecaster, inputs, np.empty((2, forecaster.first.shape[1]), np.float32), out)
    return Forecast(-out[:, 0], failure_of(-out[:, 1]))


@stage
def _evaluate(forecaster: Forecaster, inputs: Floats, hidden: Floats, out: Floats) -> None:
    """Shot by shot, since a library's product rounds by the size of the batch."""
    for shot in range(len(inputs)):
        _apply(forecaster.first, inputs[shot], float32(0), hidden[0])
        _apply(forecaster.second, hidden[0], float32(0), hidden[1])
        _apply(forecaster.last, hidden[1], float32(-math.inf), out[shot])


@called
def _apply(layer: Floats, inputs: Floats, least: float, out: Floats) -> None:
    for output in range(unsigned(0), unsigned(len(out))):
        out[output] = layer[len(inputs), output]
    for row in range(unsigned(0), unsigned(len(inputs))):
        for output in range(unsigned(0), unsigned(len(out))):
            out[output] += inputs[row] * layer[row, output]
    for output in range(unsigned(0), unsigned(len(out))):
        out[output] = max(out[output], least)
