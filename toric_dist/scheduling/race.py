"""The cheapest few schedules under the real decoder, on shots that are not reported.

The noise is raised until failures can be counted. That blurs what matters at the true noise, and the price leaves out
what matters at high noise. So the two have an equal vote.
"""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from toric_dist.circuits.css.code import BASES
from toric_dist.circuits.css.schedule import Schedule, depth_of
from toric_dist.scheduling.measuring import Experiment, affordable_level, failures_at
from toric_dist.scheduling.problem import Candidate, Problem
from toric_dist.support.workers import Workers

_CONTENDERS, _FINALISTS = 8, 3
_DEAREST = 3.0  # over the cheapest
_WANTED = 50  # failures of each memory, in the first heat
_PRIOR = 10  # failures, at the contenders' common rate. So a few failures cannot overrule the price.
_HEATS = 0.5, 0.85  # of the time that is left, for each


def contenders_in(population: list[Candidate]) -> list[Candidate]:
    """The cheapest of each depth come first, since the price is least sure of what a layer costs."""
    near = [own for own in population if own.price <= _DEAREST * population[0].price]
    firsts = {depth_of(own.schedule): place for place, own in reversed(list(enumerate(near)))}.values()
    places = sorted(range(len(near)), key=lambda place: (place not in firsts, place))
    return [near[place] for place in sorted(places[:_CONTENDERS])]


def winner_of(
    problem: Problem,
    contenders: list[Candidate],
    baseline: Candidate,
    pool: Workers,
    workers: int,
    deadline: float,
    results_of: Callable[[Sequence[Future[Any]]], list[Any]],
    rng: np.random.Generator,
) -> Schedule:
    """The `baseline` runs too, and none wins that fails more often by a standard error.

    `results_of` gives None for what ends too late.
    """
    schedules = [own.schedule for own in (*contenders, baseline)]
    prices = np.array([own.price for own in (*contenders, baseline)]) + 1e-300
    cheapest = schedules[int(prices.argmin())]

    def memory(place: int, basis: str) -> Experiment:
        return Experiment(problem, schedules[place], basis, int(rng.integers(2**63)))

    def seconds_for(jobs: int, share: float) -> float:
        return share * (deadline - time.monotonic()) / math.ceil(jobs / workers)

    each = seconds_for(len(BASES) * len(schedules), _HEATS[0])
    levels = results_of([pool.submit(affordable_level, memory(0, basis), each / _WANTED) for basis in BASES])
    if None in levels:
        return cheapest
    counts, places = np.zeros((len(schedules), len(BASES), 2)), list(range(len(schedules)))
    for share in _HEATS:
        jobs = [memory(place, basis) for place in places for basis in BASES]
        each = seconds_for(len(jobs), share)
        found = results_of([pool.submit(failures_at, job, min(levels), each) for job in jobs])
        counts[places] += np.reshape([own or (0, 0) for own in found], (-1, len(BASES), 2))
        if not counts[..., 1].all():
            return cheapest
        hits, shots = np.moveaxis(counts, 2, 0)
        rates, common = (hits / shots).sum(axis=1), (hits[:-1].sum(axis=0) + 1) / shots[:-1].sum(axis=0)
        errors = np.sqrt((hits / shots**2).sum(axis=1))
        order = np.argsort(prices * ((hits + _PRIOR) / (shots + _PRIOR / common)).sum(axis=1), kind="stable")
        order = order[(rates - np.hypot(errors, errors[-1]))[order] <= rates[-1]]
        is_close = rates[-1] < _DEAREST * rates[order[0]]
        places = list(dict.fromkeys([*order[:_FINALISTS], *[len(contenders)] * int(is_close)]))
    return schedules[places[0]]
