"""Beside a solver that knows only the model's own priors, another for the shots that have theirs."""

import functools
from collections.abc import Callable

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver


class ByPriors(Solver):
    def __init__(self, plain: Solver, other: Callable[[], Solver], observables: int) -> None:
        """The `other` is made when the first such shot comes."""
        self.plain, self._make_other, self._observables = plain, other, observables

    def solve(self, shots: Shots) -> Solution:
        is_changed = shots.changes.starts < shots.changes.stops
        if not is_changed.any():
            return self.plain.solve(Shots.plain(shots.events, in_full=shots.in_full))
        solution = Solution.blank(len(is_changed), self._observables, in_full=shots.in_full)
        plain, changed = np.flatnonzero(~is_changed), np.flatnonzero(is_changed)
        solution = solution.overruled(plain, self.solve(shots.take(plain)))
        return solution.overruled(changed, self._other.solve(shots.take(changed)))

    def compile(self) -> None:
        self.plain.compile()

    @functools.cached_property
    def _other(self) -> Solver:
        return self._make_other()
