"""The solver for models whose other basis is no graph: matching, and then the ensemble for the shots in doubt."""

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import CUT, NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.ensemble.forecast import LEAST_TOLERANCE
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.matching.solver import MatchingSolver
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.network import control


class Referral(Solver):
    """Matching takes one error with several edges in a basis for several errors, and so misjudges their partners.

    The ensemble weighs errors whole. Matching keeps only the shots in which no search would be worth its time.
    """

    def __init__(self, model: ComponentModel, search: int) -> None:
        self._first = MatchingSolver(model, control, search, weighs=False)
        self._components = model.components
        # Whole errors make a loopier graph than the forecast was fitted to, so it gets the next level of effort.
        self._second = EnsembleSolver(_of_whole_errors(model), control, 2 * search + 1)

    def solve(self, shots: Shots) -> Solution:
        result = self._first.solve(shots)
        doubtful = np.flatnonzero(result.failure_probabilities > LEAST_TOLERANCE)
        later = self._second.solve(shots.take(doubtful))
        components = self._components[later.correction]
        errors, places = np.nonzero(components != NO_COMPONENT)
        later = later._replace(owners=later.owners[errors], correction=components[errors, places])
        return result.overruled(doubtful, later)

    def guess(self, shots: Shots) -> Solution | None:
        return self._first.guess(shots)

    def compile(self) -> None:
        self._first.compile()
        self._second.compile()


def _of_whole_errors(model: ComponentModel) -> ComponentModel:
    """Each mechanism as one component, under its own number."""
    rows = model.components
    listed = np.vstack([model.ends, np.full_like(model.ends[:1], model.detectors)])[rows].reshape(len(rows), -1)
    is_odd = (listed[:, :, None] == listed[:, None, :]).sum(axis=2) % 2 == 1
    ends = np.sort(np.where(is_odd, listed, model.detectors), axis=1)
    ends[:, 1:][ends[:, 1:] == ends[:, :-1]] = model.detectors
    standings = np.append(model.standings, CUT)[rows]
    return model._replace(
        ends=np.sort(ends, axis=1),
        flips=np.bitwise_xor.reduce(np.vstack([model.flips, np.zeros_like(model.flips[:1])])[rows], axis=1),
        standings=standings.min(axis=1).astype(np.int8),
        components=np.arange(len(rows), dtype=np.int32)[:, None],
        bases=np.ones_like(model.bases),
    )
