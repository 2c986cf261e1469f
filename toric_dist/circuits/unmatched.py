"""The decoder for problems that cannot be matched: few copies of the beliefs, and more while a shot is in doubt."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.ensemble.proposer import Effort, Proposer
from toric_dist.circuits.errors.evidence import Evidence, evidence_of
from toric_dist.circuits.errors.hypergraph import Hypergraph, hypergraph_of
from toric_dist.circuits.errors.parts import PartModel
from toric_dist.circuits.errors.source import MAX_UNMATCHED_DETECTORS, require_at_most
from toric_dist.circuits.errors.words import words_in
from toric_dist.circuits.method import Method
from toric_dist.circuits.values.choice import choose
from toric_dist.circuits.values.confidence import doubt_of_crowding, doubt_of_surprise, log_odds_of
from toric_dist.circuits.values.network import Valuer, control
from toric_dist.circuits.values.verdicts import Verdicts, in_sequence
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.scratch import ScratchPool

_FLOOR = -8.0
_NO_FLOOR = -44.0
_FEW_PARTS = 100  # all can then be eliminated, and beliefs that short loops make too sure hide no rival
_MOST_COPIES = 1024
_LARGE = 200  # detectors


class _Stage(NamedTuple):
    effort: Effort
    tolerance: float
    """The hope of gaining by more copies, above which a shot goes on to the next stage."""


class _Round(NamedTuple):
    """What one stage proposed."""

    shots: Indices
    blocks: list[Proposals]


class EnsembleDecoder(Method):
    def __init__(self, model: PartModel, search: int) -> None:
        require_at_most(model.detectors, MAX_UNMATCHED_DETECTORS, "detectors that can be neither matched nor windowed")
        self._graph = hypergraph_of(model)
        self._stages = _stages_for(search, _FLOOR if len(model.ends) > _FEW_PARTS else _NO_FLOOR)
        self._size = _size_of(self._graph)
        # A larger code fails less often, so a smaller hope is worth following; until its copies cost too much.
        self._strictness = np.interp(self._size, (250, 300, 600, 900), (1, 0.35, 0.35, 1))
        self._pool: ScratchPool[Proposer] = ScratchPool()
        self.parts = self._graph.parts

    def __call__(self, evidence: Evidence, valuer: Valuer) -> Verdicts:
        return self._climb(evidence, valuer, self._stages)[0]

    def first_guess(self, evidence: Evidence) -> Verdicts:
        return self._climb(evidence, control, self._stages[:1])[0]

    def prepared(self, evidence: Evidence) -> Callable[[Valuer], Verdicts]:
        """Every valuer then gets the candidates that the control asked for."""
        return functools.partial(_decide_again, self._climb(evidence, control, self._stages)[1])

    def close_calls(self, evidence: Evidence, valuer: Valuer) -> list[tuple[Indices, Proposals]]:
        calls: list[tuple[Indices, Proposals]] = []
        for shots, blocks in self._climb(evidence, valuer, self._stages)[1]:
            stops = np.cumsum([len(block.classes) for block in blocks])
            calls.extend(zip(np.split(shots, stops), blocks, strict=False))
        return calls

    def compile(self, valuer: Valuer) -> None:
        self(evidence_of(np.zeros((1, words_in(len(self._graph.detectors))), np.uint64)), valuer)

    def _climb(self, evidence: Evidence, valuer: Valuer, stages: list[_Stage]) -> tuple[Verdicts, list[_Round]]:
        shots: Indices = np.arange(len(evidence.events))
        verdicts = Verdicts.blank(len(shots))
        rounds = []
        for effort, tolerance in stages:
            if not len(shots):
                break
            with self._pool.lend(self._new_proposer) as proposer:
                blocks = list(proposer(evidence, shots, effort))
            surprises = np.concatenate([block.margins for block in blocks])
            blocks = [self._with_margins(block, effort.copies) for block in blocks]
            later = _chosen(blocks, valuer)
            verdicts = verdicts.overruled(shots, later)
            rounds.append(_Round(shots, blocks))
            shots = shots[self._hope(later.doubts, surprises, effort.copies) > tolerance * self._strictness]
        return verdicts, rounds

    def _with_margins(self, block: Proposals, copies: int) -> Proposals:
        unseen = doubt_of_surprise(block.margins, copies, self._size)
        unseen += doubt_of_crowding(np.diff(block.starts), copies, int(np.diff(self._graph.layer_nodes)[1]))
        return block._replace(margins=log_odds_of(unseen))

    def _hope(self, doubts: Floats, surprises: Floats, copies: int) -> Floats:
        """Of finding a class that was missed, or a better candidate for one that is close."""
        share = 0.7 / math.sqrt(copies)
        if copies >= 16:  # in a small layer, so many have seen nearly every way to tell a close call
            share *= min(1, self._size / _LARGE) * min(1, 2 * self._size / _LARGE)
        of_known = share * doubts * np.minimum(1, (surprises + 1) / 10)
        return np.asarray(doubt_of_surprise(surprises, copies, self._size) + of_known)

    def _new_proposer(self) -> Proposer:
        return Proposer(self._graph, [stage.effort for stage in self._stages])


def _stages_for(search: int, floor: float) -> list[_Stage]:
    stages = [
        _Stage(Effort(2, 4, floor), 2e-3 / (1 + search) ** 2),
        _Stage(Effort(16, 4, floor), 5e-3 / (1 + search)),
        _Stage(Effort(64, 8, floor), 1e-2 / (1 + search)),
    ]
    if search:
        stages.append(_Stage(Effort(min(64 * (1 + search), _MOST_COPIES), 16, floor), math.inf))
    return stages


def _size_of(graph: Hypergraph) -> float:
    """The observables' detectors, of no more rounds than make a cube. It stands in for the distance."""
    starts = graph.part_starts[graph.layer_parts[1] :].astype(np.int64)
    reach = (graph.part_nodes[starts[1:] - 1] - graph.part_nodes[starts[:-1]]).max(initial=1)
    return float(min(np.diff(graph.layer_nodes)[1], 1.5 * reach**1.5))


def _chosen(blocks: list[Proposals], valuer: Valuer) -> Verdicts:
    return in_sequence([choose(block, valuer(block)) for block in blocks])


def _decide_again(rounds: list[_Round], valuer: Valuer) -> Verdicts:
    verdicts = Verdicts.blank(len(rounds[0].shots))
    for shots, blocks in rounds:
        verdicts = verdicts.overruled(shots, _chosen(blocks, valuer))
    return verdicts
