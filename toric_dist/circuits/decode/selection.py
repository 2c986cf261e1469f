"""Which solver suits a model, and why."""

import functools
from typing import NamedTuple

from toric_dist.circuits.decode.plan import Plan
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.exact import ExactSolver, states_of
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.network import Scorer, control

_MOST_TANGLED = 0.01


class Selection(NamedTuple):
    is_matchable: bool
    is_exact: bool
    scorer: Scorer
    search: int
    description: str
    is_referred: bool = False

    def solver_for(self, model: ComponentModel) -> Solver:
        """`model` is the plan's own, or a window of it. Each solver is imported on demand, to start sooner."""
        if self.is_exact or not len(model.ends):
            return ExactSolver(model, functools.partial(self._replace(is_exact=False).solver_for, model))
        if self.is_referred:
            from toric_dist.circuits.solvers.referral import Referral

            return Referral(model, self.search)
        if self.is_matchable:
            from toric_dist.circuits.solvers.matching.solver import MatchingSolver

            return MatchingSolver(model, self.scorer, self.search)
        from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver

        return EnsembleSolver(model, self.scorer, self.search)


def select(plan: Plan, scorer: Scorer = control, search: int = 0, *, may_sum: bool = True) -> Selection:
    """Unless it `may_sum`, the solver is one whose every decision goes through the scorer."""
    model = plan.model
    states = states_of(model.components) if may_sum and len(plan.spans) == 1 else None
    name, reason = "matching" if model.is_matchable else "ensemble of BP-OSD", model.reason
    is_referred = may_sum and not states and model.is_matchable and _tangled_share(model.components) > _MOST_TANGLED
    if states:
        name, reason = "exact sums", f"its {1 << states.bits:,} states fit in a table"
    elif is_referred:
        name += ", and an ensemble of BP-OSD for shots in doubt"
        reason = "its errors are edges in the observables' basis, but not in the other"
    elif scorer is not control:
        name += " with a network"
    if len(plan.spans) > 1:
        name += f", in windows that look {plan.buffer:,} detectors ahead"
    if heralds := len(model.heralds.detectors):
        reason += (
            "; heralds are read from the circuit"
            if model.heralds.is_declared.any()
            else f"; {heralds:,} detectors act as heralds"
        )
    return Selection(model.is_matchable, states is not None, scorer, search, f"{name}, because {reason}", is_referred)


def _tangled_share(model: ComponentModel) -> float:
    """Of the probability of all errors, in those with several edges outside the observables' basis."""
    is_outside = (model.components != NO_COMPONENT) & (model.bases[model.ends[model.components, 0]] == 0)
    return float(model.probabilities[is_outside.sum(axis=1) > 1].sum() / (model.probabilities.sum() or 1))
