"""What the real decoder makes of a schedule. Each function is a job for one core."""

import time
from typing import NamedTuple

import numpy as np

from toric_dist.api.choice import choose_model
from toric_dist.circuits.analysis.distance import circuit_distance
from toric_dist.circuits.analysis.estimate import WIDEST, Estimate
from toric_dist.circuits.analysis.estimation import Estimator
from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import Failures, FailureSampler, Judge, sampled
from toric_dist.circuits.css.schedule import Schedule
from toric_dist.circuits.model.source import error_model_of
from toric_dist.scheduling.problem import Problem
from toric_dist.support.arrays import Flags
from toric_dist.support.errors import ToricDistError
from toric_dist.support.intervals import wilson

_ENOUGH = 4000  # failures
_SAMPLED = 30  # failures, that plain sampling must promise
_SHORTEST = 15.0  # seconds, in which splitting does better than that
_LOOK = 0.2  # of the time


class Experiment(NamedTuple):
    problem: Problem
    schedule: Schedule
    basis: str
    seed: int


def _loaded(experiment: Experiment) -> tuple[FaultModel, Judge, np.random.Generator]:
    choice = choose_model(None, experiment.problem.memory(experiment.schedule, experiment.basis))
    model, engine = FaultModel.of(choice.error_model), choice.engine(0, "cpu", with_confidence=False)

    def fails(faults: Faults) -> Flags:
        events, truth = model.shots_of(faults)
        return np.asarray(engine(events).classes != truth)

    return model, fails, np.random.default_rng(experiment.seed)


def affordable_level(experiment: Experiment, seconds_a_failure: float) -> float:
    """The lowest multiple of the noise at which a failure takes no longer to find."""
    sampler = FailureSampler(*_loaded(experiment), time.monotonic)
    sampler.lower(seconds_a_failure)
    return sampler.level


def failures_at(experiment: Experiment, level: float, seconds: float) -> tuple[int, int]:
    """And the shots."""
    deadline = time.monotonic() + seconds
    return _counted(*_loaded(experiment), level, deadline)[1:]


def failure_rate(experiment: Experiment, seconds: float) -> Estimate:
    """By plain sampling if a first look finds that enough. The time starts once the decoder is loaded."""
    (model, fails, rng), deadline = _loaded(experiment), time.monotonic() + seconds
    found = _counted(model, fails, rng, 1, time.monotonic() + _LOOK * seconds)
    if found.hits >= _LOOK * _SAMPLED or seconds < _SHORTEST:
        found = found.plus(_counted(model, fails, rng, 1, deadline)) if found.hits < _ENOUGH else found
        estimate = Estimate(found.hits / found.shots, *wilson(found.hits, found.shots), "sampling")
        return estimate._replace(doubt="too few shots failed" * (estimate.factor > WIDEST))
    estimate = Estimator(model, fails, rng).estimate(max(0, deadline - time.monotonic()))
    return (
        estimate._replace(high=min(estimate.high, wilson(found.hits, found.shots)[1])) if estimate.doubt else estimate
    )


def _counted(model: FaultModel, fails: Judge, rng: np.random.Generator, level: float, deadline: float) -> Failures:
    return sampled(
        model, level, lambda shots: model.draw(shots, level, rng), fails, time.monotonic, deadline, 0, _ENOUGH
    )


def distance_bounds(experiment: Experiment, seconds: float) -> tuple[int, int] | None:
    model = error_model_of(experiment.problem.memory(experiment.schedule, experiment.basis))
    try:
        found = circuit_distance(model, seconds, np.random.default_rng(experiment.seed))
    except ToricDistError:  # the time found no operator, or the noise allows none
        return None
    return found.at_least, len(found.faults)
