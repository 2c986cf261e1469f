"""The solver for models that can be matched: the first stage, and then logical cycles for the low-gap shots."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.matching.calibration import branching_of, fitted
from toric_dist.circuits.solvers.matching.crossings import crossings_of
from toric_dist.circuits.solvers.matching.first_stage import (
    DecodingGraph,
    Matcher,
    Matchings,
    decoding_graph_of,
    in_bases,
    match_all,
    new_matcher,
    weights_of,
    with_hints,
)
from toric_dist.circuits.solvers.matching.flood import OutOfRoomError
from toric_dist.circuits.solvers.matching.gaps import lightest_crossing
from toric_dist.circuits.solvers.matching.graph import graph_of
from toric_dist.circuits.solvers.matching.proposer import MatchingProposer
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import are_unfamiliar
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.circuits.solvers.weighing.solver import Round, Search, WeighingSolver
from toric_dist.support.arrays import Flags, Indices
from toric_dist.support.scratch import ScratchPool
from toric_dist.support.words import unpacked_words, words_in

T = TypeVar("T")
_ERASED = 0.25  # a prior at which an edge costs next to nothing
_MANY_ERASED = 0.04  # of the edges. Paths of them then wind, and cost nothing however much they do.
_SWEEPS_WITH_ERASURES = 6


class _Scratch(NamedTuple):
    proposer: MatchingProposer
    matcher: Matcher
    hinted: Matcher


class MatchingSolver(WeighingSolver):
    """Matches every shot, and weighs those whose gap is low."""

    def __init__(self, model: ComponentModel, scorer: Scorer, search: int, *, weighs: bool = True) -> None:
        self._graph = graph = graph_of(model)
        super().__init__(model, graph.components, scorer)
        self._weighted = decoding_graph_of(graph, model)
        self._hinted = with_hints(graph, self._weighted, fitted().quiet, fitted().beside)
        self._model = model
        self._effort = search
        self._room = 2
        self._pool: ScratchPool[_Scratch] = ScratchPool()
        self.lightest = lightest_crossing(self._weighted.crossings, weights_of(graph.priors.lone))
        self.branching = branching_of(graph)
        self._low_gap = fitted().low_gap_for(self.lightest) + math.log2(1 + search) if weighs else -math.inf

    def solve(self, shots: Shots) -> Solution:
        winds = self._winds(shots)
        if winds.all() or not winds.any():
            return super().solve(shots)
        result = Solution.blank(len(winds), self._observables, in_full=shots.in_full)
        for group in map(np.flatnonzero, (winds, ~winds)):
            result = result.overruled(group, super().solve(shots.take(group)))
        return result

    def guess(self, shots: Shots) -> Solution:
        first = self._result(self.match(shots, self._weighted, with_gaps=False))
        return first._replace(correction=self._order[first.correction])

    def compile(self) -> None:
        quiet = Shots.plain(np.zeros((1, words_in(len(self._graph.detectors))), np.uint64))
        matchings = self.match(quiet)
        round_ = self.propose(quiet, matchings, np.arange(1))
        self._scorer(round_.blocks[0])
        self.weighed(Search(self._result(matchings), [], self._result(matchings)), round_, self._scorer)

    def search(self, shots: Shots) -> Search:
        sweeps = _SWEEPS_WITH_ERASURES if self._winds(shots).any() else 1
        matchings = self.match(shots, self._weighted.repeated(sweeps))
        first, is_open = self._result(matchings), self._are_open(shots, matchings, winds=sweeps > 1)
        low = np.flatnonzero(is_open | ((matchings.gaps < self._low_gap) & shots.with_confidence))
        round_ = self.propose(shots, matchings, low, sweeps)
        round_ = round_._replace(adopted=is_open[low])
        unfamiliar = are_unfamiliar(shots.changes.take(round_.shots), self._graph.priors)
        round_ = round_._replace(blocks=list(map(fitted().with_margins, round_.blocks)), unfamiliar=unfamiliar)
        if not shots.in_full:
            return self.weighed(Search(first, [], first), round_, self._scorer)
        flipping = unpacked_words(first.flips, self._observables).astype(float)
        for observable, own in enumerate(self._by_observable):
            gaps = self.match(shots, own.repeated(sweeps)).gaps
            flipping[:, observable] = abs(flipping[:, observable] - fitted().failure_of_gaps(gaps, self.branching))
        first = first._replace(flip_probabilities=flipping)
        search = self.weighed(Search(first, [], first), round_, self._scorer)
        other_basis = self._result(self.match(shots, self._other_basis, with_gaps=False))
        return search._replace(result=search.result.extended(other_basis.owners, other_basis.correction))

    def match(self, shots: Shots, weighted: DecodingGraph | None = None, *, with_gaps: bool = True) -> Matchings:
        graph, own = self._graph, weighted or self._weighted
        return self._with_room(lambda scratch: match_all(graph, own, scratch.matcher, shots, with_gaps=with_gaps))

    def propose(self, shots: Shots, matchings: Matchings, low: Indices, sweeps: int = 1) -> Round:
        """Its margins are gaps under the beliefs."""
        weighted = self._weighted.repeated(sweeps)
        blocks = self._with_room(lambda scratch: list(scratch.proposer(weighted, shots, matchings, low)))
        return Round(low, blocks)

    def _are_open(self, shots: Shots, matchings: Matchings, *, winds: bool) -> Flags:
        """Whether weighing may overrule each matching. It stands where the distance or the hints vouch for it."""
        is_open = matchings.gaps < self._low_gap
        close = np.flatnonzero(~matchings.is_light & (matchings.gaps < self._low_gap + fitted().close))
        if len(close) and not winds:
            again = self._with_room(lambda own: match_all(self._graph, self._hinted, own.hinted, shots.take(close)))
            is_open[close] = again.gaps_for(matchings.classes[close]) < fitted().narrowing * self._low_gap
        return np.asarray(is_open & ~matchings.is_light)

    def _with_room(self, work: Callable[[_Scratch], T]) -> T:
        while True:
            try:
                with self._pool.lend(self._new_scratch) as scratch:
                    return work(scratch)
            except OutOfRoomError:
                self._room *= 2

    def _result(self, matchings: Matchings) -> Solution:
        shots = len(matchings.classes)
        owners = np.repeat(np.arange(shots), np.diff(matchings.starts))
        failing, edges = fitted().failure_of_gaps(matchings.gaps, self.branching), matchings.corrections[: len(owners)]
        return Solution(matchings.classes[:, None], failing, np.zeros((shots, 0)), owners, edges)

    def _winds(self, shots: Shots) -> Flags:
        return shots.changes.counts_above(_ERASED) > _MANY_ERASED * len(self._graph.ends)

    @functools.cached_property
    def _other_basis(self) -> DecodingGraph:
        matched, edges = in_bases(self._graph, self._model, observed=False)
        return self._weighted._replace(matched=matched, edges=edges)

    @functools.cached_property
    def _by_observable(self) -> list[DecodingGraph]:
        """For the gap of each observable by itself."""
        bits = (np.uint64(1 << observable) for observable in range(self._observables))
        crossings = (crossings_of(self._graph._replace(masks=self._graph.masks & bit)) for bit in bits)
        return [self._weighted._replace(crossings=own) for own in crossings]

    def _new_scratch(self) -> _Scratch:
        matchers = (new_matcher(self._graph, own, self._room) for own in (self._weighted, self._hinted))
        return _Scratch(MatchingProposer(self._graph, self._weighted, self._effort, self._room), *matchers)
