"""All stages of the matching solver on the same shots of one generated memory."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from toric_dist.circuits.analysis.faults import FaultModel, scaled
from toric_dist.circuits.generated.assortment import SIZE, assorted_model, log_uniform
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.matching.calibration import GapCalibration
from toric_dist.circuits.solvers.matching.first_stage import decoding_graph_of, match_all, new_matcher, with_hints
from toric_dist.circuits.solvers.matching.graph import graph_of
from toric_dist.circuits.solvers.matching.solver import MatchingSolver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.confidence import either, failure_of
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.network import Scorer, control
from toric_dist.support.arrays import Flags, Floats
from toric_dist.support.words import as_words

_BATCH = 8192
_ROOM = 32
HINTS = list(itertools.product((0.25, 0.5), (0.2, 0.35, 0.6)))
"""The values of `quiet` and `beside` that are tried."""


class Trial(NamedTuple):
    """All stages on one code. Shots that matching gets right are thinned out, and count for so many more."""

    lightest: float
    branching: float
    weights: Floats
    gaps: Floats
    hinted_gaps: Floats
    """(shots, hints)."""
    is_first_wrong: Flags
    second_gaps: Floats
    has_logicals: Flags
    known: Floats
    is_second_wrong: Flags

    def decisive(self) -> "Trial":
        """The shots that weighing mends or spoils, each with the share of the code's failures that this spares."""
        gains = self.weights * (self.is_first_wrong.astype(float) - self.is_second_wrong)
        shares = self._replace(weights=gains / (self.weights @ self.is_second_wrong + 20))
        return Trial._make(own[gains != 0] if isinstance(own, np.ndarray) else own for own in shares)

    def routes(self, calibration: GapCalibration, blur: float) -> tuple[Floats, Floats]:
        """Whether each shot is matched again, and whether weighing decides it. A `blur` makes the thresholds smooth."""
        low_gap = calibration.low_gap_for(self.lightest)
        hinted = self.hinted_gaps[:, HINTS.index((calibration.quiet, calibration.beside))]
        is_close = expit((low_gap + calibration.close - self.gaps) / blur)
        return is_close, is_close * expit((calibration.narrowing * low_gap - hinted) / blur)

    def claims(self, calibration: GapCalibration) -> tuple[Floats, Flags]:
        """Each shot's failure probability, and whether it fails."""
        is_open = self.routes(calibration, 1e-6)[1] > 0.5
        is_weighed = is_open | (self.gaps < calibration.low_gap_for(self.lightest))
        is_wrong = np.where(is_open, self.is_second_wrong, self.is_first_wrong)
        weighed = either(self.known, failure_of(calibration.margins_of(self.second_gaps, self.has_logicals)), True)
        weighed = np.where(is_wrong == self.is_second_wrong, weighed, 1 - weighed)
        return np.where(is_weighed, weighed, calibration.failure_of_gaps(self.gaps, self.branching)), is_wrong


def trial_of(index: int, faults: float, network: Scorer) -> Trial | None:
    """On a memory that the network has not seen, often at lower noise than it has."""
    rng = np.random.default_rng(index)
    dem = scaled(assorted_model(SIZE + index), log_uniform(rng, 0.35, 1))
    model, noise = ErrorModel.of(dem), FaultModel.of(dem)
    if not model.is_matchable:
        return None
    scorer = network if is_familiar(model) else control
    solver = MatchingSolver(model.components, scorer, 0)
    graph, rows = graph_of(model.components), []
    plain = decoding_graph_of(graph, model.components)
    hinted = [(own, new_matcher(graph, own, _ROOM)) for own in (with_hints(graph, plain, *each) for each in HINTS)]
    for _ in range(math.ceil(faults / (_BATCH * (noise.total_rate + 2)))):
        events, truth = noise.shots_of(noise.draw(_BATCH, 1, rng))
        shots = Shots.plain(as_words(events))
        first = solver.match(shots)
        is_wrong = first.classes != truth
        shares = np.where(is_wrong, 1, np.clip(np.exp(-0.6 * first.gaps.clip(0, 50)), 0.001, 0.3))
        chosen = np.flatnonzero(rng.random(_BATCH) < shares)
        for own, block in solver.propose(shots, first, chosen).by_block():
            sure = block._replace(margins=block.margins + math.inf)
            second = choose(sure, scorer(block), model.components.flips, np.zeros((len(own), 0)))
            has_logicals = np.isin(np.arange(len(own)), block.logicals["shot"])
            again = [match_all(graph, *each, shots.take(own)).gaps_for(first.classes[own]) for each in hinted]
            is_second_wrong = np.where(first.is_light[own], is_wrong[own], second.classes != truth[own])
            of_second = (block.margins, has_logicals, second.failure_probabilities, is_second_wrong)
            rows.append((1 / shares[own], first.gaps[own], np.column_stack(again), is_wrong[own], *of_second))
    return Trial(solver.lightest, solver.branching, *map(np.concatenate, zip(*rows, strict=True)))
