"""Which solver suits a model, and why."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from toric_dist.circuits.decode.plan import Plan
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.by_priors import ByPriors
from toric_dist.circuits.solvers.exact import ExactSolver, states_of
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE, Guide
from toric_dist.circuits.solvers.weighing.network import Scorer, control

_MOST_TANGLED = 0.01


class Specialist(NamedTuple):
    """A solver for one code, which it knows by name. It takes no priors by shot."""

    build: Callable[[ComponentModel], Solver]
    description: str


class Selection(NamedTuple):
    solver_for: Callable[[ComponentModel], Solver]
    """For the plan's own model, or a window of it."""
    description: str


def select(
    plan: Plan,
    scorer: Scorer = control,
    search: int = 0,
    *,
    may_sum: bool = True,
    specialist: Specialist | None = None,
    guide: Guide | None = None,
) -> Selection:
    """The one place where a route is chosen. Unless it `may_sum`, every decision goes through the scorer."""
    model = plan.model
    states = states_of(model.components) if may_sum and len(plan.spans) == 1 else None
    name, reason = "matching" if model.is_matchable else "ensemble of BP-OSD", model.reason
    is_referred = may_sum and not states and model.is_matchable and _tangled_share(model.components) > _MOST_TANGLED
    if states:
        name, reason = "exact sums", f"its {1 << states.bits:,} states fit in a table"
    elif is_referred:
        name += ", and an ensemble of BP-OSD for shots in doubt"
        reason = "its errors are edges in the observables' basis, but not in the other"
    elif scorer is not control or guide:
        name += " with a network"
    if len(plan.spans) > 1:
        name += f", in windows that look {plan.buffer:,} detectors ahead"
    if heralds := len(model.heralds.detectors):
        reason += (
            "; heralds are read from the circuit"
            if model.heralds.is_declared.any()
            else f"; {heralds:,} detectors act as heralds"
        )
    search_in = functools.partial(_searching, model.is_matchable, is_referred, scorer, guide or NO_GUIDE, search)

    def solver_for(own: ComponentModel) -> Solver:
        if specialist:
            return ByPriors(specialist.build(own), functools.partial(search_in, own), own.observables)
        if not states and len(own.ends):
            return search_in(own)
        exact = ExactSolver(own)
        return exact if exact.takes_priors else ByPriors(exact, functools.partial(search_in, own), own.observables)

    return Selection(solver_for, specialist.description if specialist else f"{name}, because {reason}")


def _searching(
    is_matchable: bool, is_referred: bool, scorer: Scorer, guide: Guide, search: int, model: ComponentModel
) -> Solver:
    """Each solver is imported on demand, to start sooner."""
    if is_referred:
        from toric_dist.circuits.solvers.referral import Referral

        return Referral(model, search)
    if is_matchable:
        from toric_dist.circuits.solvers.matching.solver import MatchingSolver

        return MatchingSolver(model, scorer, search)
    from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver

    return EnsembleSolver(model, scorer, search, guide)


def _tangled_share(model: ComponentModel) -> float:
    """Of the probability of all errors, in those with several edges outside the observables' basis."""
    is_outside = (model.components != NO_COMPONENT) & (model.bases[model.ends[model.components, 0]] == 0)
    return float(model.probabilities[is_outside.sum(axis=1) > 1].sum() / (model.probabilities.sum() or 1))
