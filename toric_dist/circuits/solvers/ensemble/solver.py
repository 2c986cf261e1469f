"""The solver for models that cannot be matched: a small ensemble, and a larger one while more is to be gained."""

import math
from collections.abc import Iterator

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.source import MAX_UNMATCHED_DETECTORS, require_at_most
from toric_dist.circuits.solvers.ensemble.distance import lightest_of
from toric_dist.circuits.solvers.ensemble.forecast import (
    MOST_MEMBERS,
    forecast,
    inputs_of,
    tolerance_terms,
    tolerances_for,
)
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, hypergraph_of
from toric_dist.circuits.solvers.ensemble.listed import floor_of, listed_in
from toric_dist.circuits.solvers.ensemble.proposer import Effort, EnsembleProposer
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import are_unfamiliar
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.circuits.solvers.weighing.solver import Round, Search, WeighingSolver
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.scratch import ScratchPool
from toric_dist.support.words import words_in

_FLOOR = -8.0
_DEPTH = 2.0  # that the floor lies at least below a typical component's prior
_NO_FLOOR = -44.0
_FEW_COMPONENTS = 100  # all can then be eliminated, and beliefs that short loops make too sure hide no rival
_MOST_MEMBERS = 1024
_SPARSE = 10  # components a detector
_PACE = 3
_WIDEST_BRANCHED = 12  # detectors of a component. Beyond, the bound cuts no branches, and no light error is sought.


class EnsembleSolver(WeighingSolver):
    """A shot goes from one of the `efforts` to the next while the forecast's gain exceeds that stage's tolerance."""

    def __init__(self, model: ComponentModel, scorer: Scorer, search: int) -> None:
        require_at_most(model.detectors, MAX_UNMATCHED_DETECTORS, "detectors that can be neither matched nor windowed")
        self._graph = hypergraph_of(model)
        super().__init__(model, self._graph.components, scorer)
        self.lightest = lightest_of(model)
        self.distance, operators = self.lightest.distance, self.lightest.operators
        self.floor = floor_of(self._graph, operators)
        self._listed = listed_in(self._graph, operators if self.lightest.is_thorough else operators[:0])
        self.terms = tolerance_terms(self.lightest, float(model.probabilities.sum()))
        first, second = tolerances_for(self.terms)
        if not model.observables:  # no cycle is then a rival, so the forecast lacks its best sign
            second = first
        self.tolerances = [first / (1 + search) ** 2, second / (1 + search), 2 * second / (1 + search), math.inf]
        self.efforts = _efforts_for(search, self._graph, -math.log(self.tolerances[1]), self.distance.faults)
        self._pool: ScratchPool[EnsembleProposer] = ScratchPool()

    def compile(self) -> None:
        search = self.search(Shots.plain(np.zeros((1, words_in(len(self._graph.detectors))), np.uint64)))
        self._scorer(search.rounds[0].blocks[0])

    def search(self, shots: Shots) -> Search:
        chosen: Indices = np.arange(len(shots.events))
        blank = Solution.blank(len(chosen), self._observables, in_full=shots.in_full)
        search = Search(blank._replace(flip_probabilities=blank.flip_probabilities + 0.5), [], blank)
        for effort, tolerance in zip(self.efforts, self.tolerances, strict=False):
            if not len(chosen):
                break
            changes = shots.changes.take(chosen)
            blocks, signs = zip(*self.propose(shots, chosen, effort), strict=True)
            inputs = [inputs_of(block, own, effort, self.lightest) for block, own in zip(blocks, signs, strict=True)]
            margins, gains = forecast(np.concatenate(inputs))
            bounds = np.where(changes.starts == changes.stops, self._bounds(np.concatenate(signs)), -math.inf)
            margins = -np.logaddexp(-np.maximum(margins, bounds), math.log(self.floor + 1e-300))
            by_block = np.split(margins, np.cumsum([len(own) for own in signs]))
            judged = [block._replace(margins=own) for block, own in zip(blocks, by_block, strict=False)]
            round_ = Round(chosen, judged, unfamiliar=are_unfamiliar(changes, self._graph.priors))
            search = self.weighed(search, round_, self._scorer)
            if effort.members >= MOST_MEMBERS:  # the forecast knows no larger ensemble, which might mend any failure
                gains = search.result.failure_probabilities[chosen]
            chosen = chosen[(gains > tolerance) & (bounds < -math.log(tolerance))]
        return search

    def propose(self, shots: Shots, chosen: Indices, effort: Effort) -> Iterator[tuple[Proposals, Array]]:
        with self._pool.lend(lambda: EnsembleProposer(self._graph, self.efforts, self._listed)) as proposer:
            yield from proposer(shots, chosen, effort)

    def _bounds(self, signs: Array) -> Floats:
        """On the log odds against every other class, under the model's own priors.

        A rival needs a whole logical operator, of which the correction can have paid for no more than its weight. One
        such rival is allowed for each component.
        """
        gaps = self.distance.weight - 2 * signs["whole_weight"] - math.log(len(self._graph.components))
        return np.where(gaps > 0, gaps, -math.inf).astype(np.float32)


def _efforts_for(search: int, graph: Hypergraph, close: float, distance: int) -> list[Effort]:
    priors = graph.priors.total
    typical = float(np.average(np.log(priors), weights=priors))
    floor, pace = min(_FLOOR, typical - _DEPTH) if len(graph.components) > _FEW_COMPONENTS else _NO_FLOOR, 1
    rarest = math.log(np.quantile(priors, 0.1))
    is_sparse = len(graph.node_components) <= _SPARSE * len(graph.detectors) and not len(graph.priors.linked)
    if is_sparse and rarest > _FLOOR + 1 and len(graph.components) > _FEW_COMPONENTS // 2:
        # A code's own checks. Beliefs cost little beside OSD and take longer to settle, and any error is plausible.
        floor, pace = rarest - 1, _PACE
    stages = [(2, 4), (16, 4), (64, 8), *[(min(64 * (1 + search), _MOST_MEMBERS), 16)] * bool(search)]
    if graph.widest > _WIDEST_BRANCHED:
        distance = 0
    return [Effort(members, rounds * pace, floor, close, distance) for members, rounds in stages]
