"""The solver for models that cannot be matched: a small ensemble, and a larger one while a shot is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.source import MAX_UNMATCHED_DETECTORS, require_at_most
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, hypergraph_of
from toric_dist.circuits.solvers.ensemble.proposer import Effort, Proposer
from toric_dist.circuits.solvers.result import Result
from toric_dist.circuits.solvers.weighing.confidence import failure_of_crowding, failure_of_surprise, log_odds_of
from toric_dist.circuits.solvers.weighing.familiarity import are_unfamiliar
from toric_dist.circuits.solvers.weighing.network import Valuer
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.circuits.solvers.weighing.solver import Round, Search, WeighingSolver
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.scratch import ScratchPool
from toric_dist.support.words import words_in

_FLOOR = -8.0
_NO_FLOOR = -44.0
_FEW_COMPONENTS = 100  # all can then be eliminated, and beliefs that short loops make too sure hide no rival
_MOST_MEMBERS = 1024
_SPARSE = 10  # components a detector
_PACE = 3
_LARGE = 200  # detectors


class _Stage(NamedTuple):
    effort: Effort
    tolerance: float
    """The hope of gaining by more members, above which a shot goes on to the next stage."""


class EnsembleSolver(WeighingSolver):
    def __init__(self, model: ComponentModel, valuer: Valuer, search: int) -> None:
        require_at_most(model.detectors, MAX_UNMATCHED_DETECTORS, "detectors that can be neither matched nor windowed")
        self._graph = hypergraph_of(model)
        super().__init__(model, self._graph.components, valuer)
        self._stages = _stages_for(search, self._graph)
        self._size = _size_of(self._graph)
        # A larger code fails less often, so a smaller hope is worth following; until its members cost too much.
        self._strictness = np.interp(self._size, (250, 300, 600, 900), (1, 0.35, 0.35, 1))
        self._pool: ScratchPool[Proposer] = ScratchPool()

    def compile(self) -> None:
        search = self.search(Shots.plain(np.zeros((1, words_in(len(self._graph.detectors))), np.uint64)))
        self._valuer(search.rounds[0].blocks[0])

    def search(self, shots: Shots, *, in_full: bool = False) -> Search:
        chosen: Indices = np.arange(len(shots.events))
        blank = Result.blank(len(chosen), self._observables, in_full=in_full)
        search = Search(blank._replace(flip_probabilities=blank.flip_probabilities + 0.5), [], blank)
        for effort, tolerance in self._stages:
            if not len(chosen):
                break
            with self._pool.lend(self._new_proposer) as proposer:
                blocks = list(proposer(shots, chosen, effort))
            surprises = np.concatenate([block.margins for block in blocks])
            blocks = [self._with_margins(block, effort.members) for block in blocks]
            round_ = Round(chosen, blocks, unfamiliar=are_unfamiliar(shots.changes.take(chosen), self._graph.priors))
            search = self.weighed(search, round_, self._valuer)
            hopes = self._hope(search.result.failure_probabilities[chosen], surprises, effort.members)
            chosen = chosen[hopes > tolerance * self._strictness]
        return search

    def _with_margins(self, block: Proposals, members: int) -> Proposals:
        unseen = failure_of_surprise(block.margins, members, self._size)
        observed = np.diff(np.append(0, np.cumsum(block.corrections >= self._graph.basis_components[1]))[block.starts])
        unseen += failure_of_crowding(observed, members, int(np.diff(self._graph.basis_nodes)[1]))
        return block._replace(margins=log_odds_of(unseen))

    def _hope(self, failing: Floats, surprises: Floats, members: int) -> Floats:
        """Of finding a class that was missed, or a better candidate for one that is close."""
        share = 0.7 / math.sqrt(members)
        if members >= 16:  # in a small basis, so many have seen nearly every way to tell a low-gap shot
            share *= min(1, self._size / _LARGE) * min(1, 2 * self._size / _LARGE)
        of_known = share * failing * np.minimum(1, (surprises + 1) / 10)
        return np.asarray(failure_of_surprise(surprises, members, self._size) + of_known)

    def _new_proposer(self) -> Proposer:
        return Proposer(self._graph, [stage.effort for stage in self._stages])


def _stages_for(search: int, graph: Hypergraph) -> list[_Stage]:
    floor, pace = _FLOOR if len(graph.components) > _FEW_COMPONENTS else _NO_FLOOR, 1
    rarest = math.log(np.quantile(graph.priors.total, 0.1))
    is_sparse = len(graph.node_components) <= _SPARSE * len(graph.detectors) and not len(graph.priors.linked)
    is_sparse &= rarest > _FLOOR + 1 and len(graph.components) > _FEW_COMPONENTS // 2
    if is_sparse:
        # A code's own checks. Beliefs cost little beside OSD and take longer to settle, and any error is plausible.
        floor, pace = rarest - 1, _PACE
    stages = [
        _Stage(Effort(2, 4 * pace, floor), 2e-3 / (1 + search) ** 2),
        _Stage(Effort(16, 4 * pace, floor, is_sparse), 5e-3 / (1 + search)),
        _Stage(Effort(64, 8 * pace, floor, is_sparse), 1e-2 / (1 + search)),
    ]
    if search:
        stages.append(_Stage(Effort(min(64 * (1 + search), _MOST_MEMBERS), 16 * pace, floor, is_sparse), math.inf))
    return stages


def _size_of(graph: Hypergraph) -> float:
    """The observables' detectors, of no more rounds than make a cube. It stands in for the distance."""
    starts = graph.component_starts[graph.basis_components[1] :].astype(np.int64)
    reach = (graph.component_nodes[starts[1:] - 1] - graph.component_nodes[starts[:-1]]).max(initial=1)
    return float(min(np.diff(graph.basis_nodes)[1], 1.5 * reach**1.5))
