"""Which solver suits a model, and why."""

import functools
from typing import NamedTuple

from toric_dist.circuits.decode.plan import Plan
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.exact import ExactSolver, states_of
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.network import Valuer, control


class Selection(NamedTuple):
    is_matchable: bool
    is_exact: bool
    valuer: Valuer
    search: int
    description: str

    def solver_for(self, model: ComponentModel) -> Solver:
        """`model` is the plan's own, or a window of it. Each solver is imported on demand, to start sooner."""
        if self.is_exact or not len(model.ends):
            return ExactSolver(model, functools.partial(self._replace(is_exact=False).solver_for, model))
        if self.is_matchable:
            from toric_dist.circuits.solvers.matching.solver import MatchingSolver

            return MatchingSolver(model, self.valuer, self.search)
        from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver

        return EnsembleSolver(model, self.valuer, self.search)


def select(plan: Plan, valuer: Valuer = control, search: int = 0, *, may_sum: bool = True) -> Selection:
    model = plan.model
    states = states_of(model.components) if may_sum and len(plan.spans) == 1 else None
    name, reason = "matching" if model.is_matchable else "ensemble of BP-OSD", model.reason
    if states:
        name, reason = "exact sums", f"its {1 << states.bits:,} states fit in a table"
    elif valuer is not control:
        name += " with a network"
    if len(plan.spans) > 1:
        name += f", in windows that look {plan.buffer:,} detectors ahead"
    if heralds := len(model.heralds.detectors):
        reason += (
            "; heralds are read from the circuit"
            if model.heralds.is_declared.any()
            else f"; {heralds:,} detectors act as heralds"
        )
    return Selection(model.is_matchable, states is not None, valuer, search, f"{name}, because {reason}")
