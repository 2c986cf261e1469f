"""A model's solver with its search laid open, so that the same candidates can be weighed by many networks."""

from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.decode.selection import select
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import in_series
from toric_dist.circuits.solvers.weighing.guide_weights import Guide
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.circuits.solvers.weighing.solver import Search, WeighingSolver
from toric_dist.support.arrays import Bits
from toric_dist.support.words import as_words


class Searcher:
    """Takes whole shots, and weighs as the control would."""

    def __init__(self, model: ErrorModel, search: int = 0, guide: Guide | None = None) -> None:
        self.model = model
        selection = select(whole(model), search=search, may_sum=False, guide=guide)
        [self._window] = Pipeline(whole(model), selection).windows
        assert isinstance(self._window.solver, WeighingSolver)
        self.solver = self._window.solver

    def __call__(self, events: Bits) -> tuple[Search, Solution]:
        """For bit-packed shots. Also returns what is decided without the solver."""
        words = as_words(events)
        changes = self._window.with_heralds(Changes.none(len(words)), words, 0)
        shots, known = self._window.prepared(Shots(words, changes))
        return self.solver.search(shots), known or Solution.blank(len(words), self.model.observables)

    def reweighed(self, search: Search, known: Solution, scorer: Scorer) -> Solution:
        again = Search(search.first, [], search.first)
        for round_ in search.rounds:
            again = self.solver.weighed(again, round_, scorer)
        return in_series(again.result, known, self.model.has_two_classes)
