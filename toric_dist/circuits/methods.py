"""Which method suits a problem."""

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.errors.evidence import Evidence
from toric_dist.circuits.errors.parts import NO_PART, PartModel
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.matched import MatchedDecoder
from toric_dist.circuits.method import Method
from toric_dist.circuits.values.network import Valuer
from toric_dist.circuits.values.verdicts import Verdicts
from toric_dist.support.arrays import Indices


def method_for(problem: Problem, model: PartModel, search: int) -> Method:
    """`model` is the problem's own, or a window of it."""
    if not model.layers.any():
        return _NothingToDecide()
    if problem.is_matchable:
        return MatchedDecoder(model, search, has_erasures=len(problem.heralds) > 0)
    from toric_dist.circuits.unmatched import EnsembleDecoder  # a circuit that can be matched starts sooner without it

    return EnsembleDecoder(model, search)


class _NothingToDecide(Method):
    """No error that a detector shows flips an observable, as in a circuit without noise."""

    parts = np.zeros(0, np.int64)

    def __call__(self, evidence: Evidence, valuer: Valuer) -> Verdicts:
        return Verdicts.blank(len(evidence.events))

    def first_guess(self, evidence: Evidence) -> Verdicts:
        return Verdicts.blank(len(evidence.events))

    def close_calls(self, evidence: Evidence, valuer: Valuer) -> list[tuple[Indices, Proposals]]:
        return []

    def numbered(self, parts: Indices) -> Indices:
        return np.full_like(parts, NO_PART)
