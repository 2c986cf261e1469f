"""The solver for models that cannot be matched."""

import math

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.source import MAX_UNMATCHED_DETECTORS, require_at_most
from toric_dist.circuits.solvers.ensemble.degeneracy import short_cycles_in
from toric_dist.circuits.solvers.ensemble.distance import UNBOUNDED, Lightest, lightest_of
from toric_dist.circuits.solvers.ensemble.forecast import fitted_forecaster, tolerances_from
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.listed import floor_of, listed_in
from toric_dist.circuits.solvers.ensemble.proposer import EnsembleProposer
from toric_dist.circuits.solvers.ensemble.search import Strategy
from toric_dist.circuits.solvers.ensemble.tuning import fitted_tuning
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import are_unfamiliar
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE, Guide
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.circuits.solvers.weighing.solver import Round, Search, WeighingSolver
from toric_dist.support.arrays import Floats
from toric_dist.support.scratch import ScratchPool
from toric_dist.support.words import words_in

_MOST_FURTHER_STAGES = 3  # for any `search`
_WIDEST_BRANCHED = 12  # detectors of a component. Beyond, the bound cuts no branches, and no light error is sought.


class EnsembleSolver(WeighingSolver):
    """A shot goes from one stage to the next while the forecast's gain exceeds that stage's tolerance."""

    def __init__(self, model: ComponentModel, scorer: Scorer, search: int, guide: Guide = NO_GUIDE) -> None:
        require_at_most(model.detectors, MAX_UNMATCHED_DETECTORS, "detectors that can be neither matched nor windowed")
        lightest = lightest_of(model)
        model = with_classes(model)
        self.graph = graph = hypergraph_of(model)
        super().__init__(model, graph.components, scorer)
        self.floor = floor_of(graph, lightest.operators)
        self.terms = _tolerance_terms(lightest, float(model.probabilities.sum()), self._observables)
        self.strategy = Strategy(
            tuning=fitted_tuning(),
            guide=guide,
            forecaster=fitted_forecaster(),
            tolerances=_tolerances(self.terms, search),
            short=short_cycles_in(graph, model),
            listed=listed_in(graph, lightest.operators if lightest.is_thorough else None),
            distance=lightest.distance.faults * (graph.widest <= _WIDEST_BRANCHED),
            lightest=lightest.distance.weight,
            is_typical=lightest.is_typical,
            is_thorough=lightest.is_thorough,
        )
        self._pool: ScratchPool[EnsembleProposer] = ScratchPool()

    def compile(self) -> None:
        search = self.search(Shots.plain(np.zeros((1, words_in(len(self.graph.detectors))), np.uint64)))
        self._scorer(search.rounds[0].blocks[0])

    def solve(self, shots: Shots) -> Solution:
        """Without observables, the failure probability is that of not being the very error."""
        result = super().solve(shots)
        return result if self._observables else result._replace(flips=np.zeros_like(result.flips))

    def proposer(self, tolerances: Floats | None = None) -> EnsembleProposer:
        """A new one. Other `tolerances` give it another count of stages."""
        strategy = self.strategy if tolerances is None else self.strategy._replace(tolerances=tolerances)
        return EnsembleProposer(self.graph, strategy)

    def search(self, shots: Shots) -> Search:
        count = len(shots.events)
        blank = Solution.blank(count, self._observables, in_full=shots.in_full)
        search = Search(blank._replace(flip_probabilities=blank.flip_probabilities + 0.5), [], blank)
        with self._pool.lend(self.proposer) as proposer:
            blocks = [block for block, _ in proposer(shots)]
        unseen = math.log(self.floor + 1e-300)
        blocks = [block._replace(margins=-np.logaddexp(-block.margins, unseen)) for block in blocks]
        unfamiliar = are_unfamiliar(shots.changes, self.graph.priors)
        return self.weighed(search, Round(np.arange(count), blocks, unfamiliar=unfamiliar), self._scorer)


def with_classes(model: ComponentModel) -> ComponentModel:
    """Without observables, any other correction is a rival, as if every component had its own."""
    if model.observables:
        return model
    own = np.random.default_rng(2).integers(2**64, size=(len(model.ends), 1), dtype=np.uint64)
    return model._replace(flips=own * (model.bases[model.ends[:, :1]] > 0))


def _tolerance_terms(lightest: Lightest, expected_faults: float, observables: int) -> Floats:
    """A gain is worth its time by comparison with the failure rate.

    That falls with the lightest logical operator's weight, and rises with its ways to be halved and with the noise.
    One weak place is usually post-selected on, so it is no reason to spare the rest. Nor are the ties of a code
    without observables, of which the likeliest correction is wanted.
    """
    distance = lightest.distance if lightest.is_typical and observables else UNBOUNDED
    return np.array([1, distance.weight / 10, distance.faults / 2, math.log(expected_faults)])


def _tolerances(terms: Floats, search: int) -> Floats:
    """`search` lowers them, and adds a stage for each doubling."""
    fitted = tolerances_from(fitted_forecaster().tolerances, terms)
    further = fitted[-1] * 2.0 ** np.arange(1, 1 + min(search.bit_length(), _MOST_FURTHER_STAGES))
    return np.asarray(np.append(fitted, further) / (1 + search) ** 2)
