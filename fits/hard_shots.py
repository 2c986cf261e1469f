"""Shots of a generated code that the first look leaves in doubt, and how well a search does on them."""

import functools
import math
import time
from typing import NamedTuple

import numpy as np
from codes import PLAN, code_of
from forecast_trials import faults_of

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.ensemble.proposer import EnsembleProposer
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.words import as_words

CODES = [index for index, family in enumerate(PLAN) if family in ("colour", "bicycle") or index % 3 == 0]
"""A longer search gains most on these two families, so they are taken whole."""
_LEAST_GAIN = 0.02
_MOST_SHOTS = 128
_WORK, _OVERHEAD = 2e9, 2e4  # messages: for each code, and of a shot beside those that are counted
_UNSEEN = 0.02  # the probability that is granted to a class that a search did not find


class HardShots(NamedTuple):
    """The forecast picks them, so the choice is blind to the truth."""

    events: Indices
    truth: Indices


class Outcome(NamedTuple):
    """Summed over shots."""

    failures: float
    loss: float
    """Minus the log probability of the true class, which tells searches apart on far fewer shots than failures do."""
    work: float
    seconds: float


@functools.cache
def solver_of(index: int) -> EnsembleSolver:
    return EnsembleSolver(code_of(index)[1], control, 0)


def hard_shots_of(place: int) -> HardShots:
    """Of `CODES[place]`."""
    _, model, rng = code_of(CODES[place])
    faults, looks, work = faults_of(model), solver_of(CODES[place]).proposer(np.zeros(0)), _WORK
    found: list[tuple[Indices, Indices]] = []
    while work > 0 and sum(len(truth) for _, truth in found) < _MOST_SHOTS:
        events, truth = faults.shots_of(faults.draw(_MOST_SHOTS, 1, rng))
        [signs] = looks.trace(Shots.plain(as_words(events))).T
        found.append((as_words(events)[signs["gain"] > _LEAST_GAIN], truth[signs["gain"] > _LEAST_GAIN]))
        work -= signs["work"].sum() + _OVERHEAD * _MOST_SHOTS
    return HardShots._make(map(np.concatenate, zip(*found, strict=True)))


def all_stages(count: int) -> Floats:
    """Tolerances under which no shot stops early."""
    return np.full(count, -math.inf)


def outcome_of(proposer: EnsembleProposer, shots: HardShots) -> Outcome:
    started, first, totals = time.process_time(), 0, np.zeros(3)
    for block, trace in proposer(Shots.plain(shots.events)):
        truth, first = shots.truth[first : first + len(trace)], first + len(trace)
        owners, odds = block.logicals["shot"], np.exp(-block.logicals["cost"].clip(-30), dtype=float)
        is_right = block.classes[owners] ^ block.logicals["mask"] == truth[owners]
        right = (block.classes == truth) + np.bincount(owners, odds * is_right, len(truth))
        chances = right / (1 + np.bincount(owners, odds, len(truth)))
        totals += (trace["chosen"][:, -1] != truth).sum(), -np.log(chances + _UNSEEN).sum(), trace["work"].sum()
    return Outcome._make([*totals.tolist(), time.process_time() - started])
