"""The decoder for problems that can be matched: the first stage, and then candidates and values for close calls."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.candidates.proposer import Proposer
from toric_dist.circuits.errors.evidence import Evidence, evidence_of
from toric_dist.circuits.errors.graph import graph_of
from toric_dist.circuits.errors.parts import PartModel
from toric_dist.circuits.matching.first_stage import Matcher, Matchings, match_all, new_matcher, terrain_of, weights_of
from toric_dist.circuits.matching.flood import OutOfRoomError
from toric_dist.circuits.matching.gaps import lightest_crossing
from toric_dist.circuits.method import Method
from toric_dist.circuits.values.choice import choose
from toric_dist.circuits.values.confidence import doubt_of_gaps, margins_after_descent
from toric_dist.circuits.values.network import Valuer, control
from toric_dist.circuits.values.verdicts import Verdicts, in_sequence
from toric_dist.support.arrays import Indices
from toric_dist.support.scratch import ScratchPool

_CLOSE = 3.2
_CLOSE_SHARE = 0.19
_WIDEST_CLOSE = 20.0
_SWEEPS_WITH_ERASURES = 6  # a path of erased edges costs nothing, however much it winds


class _Scratch(NamedTuple):
    matcher: Matcher
    proposer: Proposer


class _Undecided(NamedTuple):
    """A decoding that lacks only the values of its pieces."""

    matchings: Matchings
    shots: Indices
    blocks: list[Proposals]


class MatchedDecoder(Method):
    """Matches every shot, and weighs the close calls.

    Attributes:
        close: the gap below which a shot is a close call. A better code fails only at wider gaps, and has fewer
            shots there, so it rises with the weight of the lightest logical error.
    """

    def __init__(self, model: PartModel, search: int, *, has_erasures: bool) -> None:
        self._graph = graph_of(model)
        self._terrain = terrain_of(self._graph, _SWEEPS_WITH_ERASURES if has_erasures else 1)
        self._search = search
        self._room = 2
        self._pool: ScratchPool[_Scratch] = ScratchPool()
        self.parts = self._graph.parts
        lightest = lightest_crossing(self._terrain.crossings, weights_of(self._graph.lone_odds))
        self.close = min(_CLOSE + _CLOSE_SHARE * lightest, _WIDEST_CLOSE) + math.log2(1 + search)

    def __call__(self, evidence: Evidence, valuer: Valuer) -> Verdicts:
        return self.prepared(evidence)(valuer)

    def first_guess(self, evidence: Evidence) -> Verdicts:
        return _decide(self._propose(evidence, -math.inf), control)

    def prepared(self, evidence: Evidence) -> Callable[[Valuer], Verdicts]:
        return functools.partial(_decide, self._propose(evidence, self.close))

    def close_calls(self, evidence: Evidence, valuer: Valuer) -> list[tuple[Indices, Proposals]]:
        _, shots, blocks = self._propose(evidence, self.close)
        stops = np.cumsum([len(block.classes) for block in blocks], dtype=int)
        return list(zip(np.split(shots, stops), blocks, strict=False))

    def compile(self, valuer: Valuer) -> None:
        quiet = evidence_of(np.zeros((1, len(self._terrain.matched)), np.uint64))
        undecided = self._propose(quiet, math.inf)
        _decide(undecided, valuer)

    def _propose(self, evidence: Evidence, close: float) -> _Undecided:
        while True:
            try:
                with self._pool.lend(self._new_scratch) as scratch:
                    matchings = match_all(
                        self._graph, self._terrain, scratch.matcher, evidence, with_gaps=close > -math.inf
                    )
                    shots = np.flatnonzero(matchings.gaps < close)
                    blocks = scratch.proposer(evidence, matchings, shots) if len(shots) else ()
                    return _Undecided(matchings, shots, list(map(margins_after_descent, blocks)))
            except OutOfRoomError:
                self._room *= 2

    def _new_scratch(self) -> _Scratch:
        graph, terrain = self._graph, self._terrain
        return _Scratch(new_matcher(graph, terrain, self._room), Proposer(graph, terrain, self._search, self._room))


def _decide(undecided: _Undecided, valuer: Valuer) -> Verdicts:
    """Where the code's distance vouches for the matching, it stands."""
    first, shots, blocks = undecided
    owners = np.repeat(np.arange(len(first.classes)), np.diff(first.starts))
    verdicts = Verdicts(first.classes, doubt_of_gaps(first.gaps), owners, first.corrections[: len(owners)])
    if not blocks:
        return verdicts
    later = in_sequence([choose(block, valuer(block)) for block in blocks])
    return verdicts.overruled(shots, later, adopted=~first.is_light[shots])
