"""Both stages of the matching solver on the same shots of one generated memory."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, scaled
from toric_dist.circuits.generated.assortment import SIZE, assorted_model, log_uniform
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.matching.calibration import GapCalibration
from toric_dist.circuits.solvers.matching.solver import MatchingSolver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.confidence import either, failure_of
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.network import Scorer, control
from toric_dist.support.arrays import Flags, Floats
from toric_dist.support.words import as_words

_BATCH = 8192


class Trial(NamedTuple):
    """Both stages on one code. Shots that matching gets right are thinned out, and count for so many more."""

    lightest: float
    branching: float
    weights: Floats
    gaps: Floats
    is_first_wrong: Flags
    second_gaps: Floats
    has_logicals: Flags
    known: Floats
    is_second_wrong: Flags

    def claims(self, calibration: GapCalibration) -> tuple[Floats, Flags]:
        """Each shot's failure probability, and whether it fails."""
        is_low = self.gaps < calibration.low_gap_for(self.lightest)
        unseen = failure_of(calibration.margins_of(self.second_gaps, self.has_logicals))
        claims = np.where(
            is_low, either(self.known, unseen, True), calibration.failure_of_gaps(self.gaps, self.branching)
        )
        return claims, np.where(is_low, self.is_second_wrong, self.is_first_wrong)


def trial_of(index: int, faults: float, network: Scorer) -> Trial | None:
    """On a memory that the network has not seen, often at lower noise than it has."""
    rng = np.random.default_rng(index)
    dem = scaled(assorted_model(SIZE + index), log_uniform(rng, 0.35, 1))
    model, noise = ErrorModel.of(dem), FaultModel.of(dem)
    if not model.is_matchable:
        return None
    scorer = network if is_familiar(model) else control
    solver = MatchingSolver(model.components, scorer, 0)
    rows = []
    for _ in range(math.ceil(faults / (_BATCH * (noise.total_rate + 2)))):
        events, truth = noise.shots_of(noise.draw(_BATCH, 1, rng))
        shots = Shots.plain(as_words(events))
        first = solver.propose(shots, -math.inf)[0]
        is_wrong = first.classes != truth
        shares = np.where(is_wrong, 1, np.clip(np.exp(-0.6 * first.gaps.clip(0, 50)), 0.001, 0.3))
        chosen = np.flatnonzero(rng.random(_BATCH) < shares)
        for own, block in solver.propose(shots.take(chosen), math.inf)[1].by_block():
            sure = block._replace(margins=block.margins + math.inf)
            second = choose(sure, scorer(block), model.components.flips, np.zeros((len(own), 0)))
            has_logicals = np.isin(np.arange(len(own)), block.logicals["shot"])
            kept = chosen[own]
            is_second_wrong = np.where(first.is_light[kept], is_wrong[kept], second.classes != truth[kept])
            of_second = (block.margins, has_logicals, second.failure_probabilities, is_second_wrong)
            rows.append((1 / shares[kept], first.gaps[kept], is_wrong[kept], *of_second))
    return Trial(solver.lightest, solver.branching, *map(np.concatenate, zip(*rows, strict=True)))
