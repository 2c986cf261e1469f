"""What the real decoder makes of a schedule. Each function is a job for one core."""

import time
from typing import NamedTuple

import numpy as np

from toric_dist.api.choice import choose_model
from toric_dist.circuits.analysis.distance import circuit_distance
from toric_dist.circuits.analysis.estimate import Estimate
from toric_dist.circuits.analysis.estimation import Estimator
from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.analysis.first_failures import FailureSampler, Judge, OutOfTimeError, sampled
from toric_dist.circuits.css.schedule import Schedule
from toric_dist.circuits.model.source import error_model_of
from toric_dist.scheduling.problem import Problem
from toric_dist.support.arrays import Flags
from toric_dist.support.errors import ToricDistError

_ENOUGH = 4000  # failures, in a heat of the race


class Experiment(NamedTuple):
    problem: Problem
    schedule: Schedule
    basis: str
    seed: int


def _loaded(experiment: Experiment, deadline: float = np.inf) -> tuple[FaultModel, Judge, np.random.Generator]:
    choice = choose_model(None, experiment.problem.memory(experiment.schedule, experiment.basis))
    model, engine = FaultModel.of(choice.error_model), choice.engine(0, "cpu", with_network=True)

    def fails(faults: Faults) -> Flags:
        if time.monotonic() > deadline:
            raise OutOfTimeError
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
    deadline, (model, fails, rng) = time.monotonic() + seconds, _loaded(experiment)
    found = sampled(
        model, level, lambda shots: model.draw(shots, level, rng), fails, time.monotonic, deadline, 0, _ENOUGH
    )
    return found.hits, found.shots


def failure_rate(experiment: Experiment, seconds: float) -> Estimate:
    deadline = time.monotonic() + seconds
    estimator = Estimator(*_loaded(experiment, deadline))
    return estimator.estimate(deadline - time.monotonic())


def distance_bounds(experiment: Experiment, seconds: float) -> tuple[int, int] | None:
    model = error_model_of(experiment.problem.memory(experiment.schedule, experiment.basis))
    try:
        found = circuit_distance(model, seconds, np.random.default_rng(experiment.seed))
    except ToricDistError:  # the time found no operator, or the noise allows none
        return None
    return found.at_least, len(found.faults)
