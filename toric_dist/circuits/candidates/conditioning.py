"""Belief propagation again, with one layer held to a candidate correction.

The first beliefs mix all candidates, and so blur how well each explains the other basis. Here an edge's field is
taken once under each of the two corrections that a piece tells apart. The mean of the two logarithms, summed over the
piece, estimates the difference in their likelihoods, as the trapezoid rule would.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.beliefs.edges import Beliefs, exchange, forget, tell_mechanisms, unpack, update_fields
from toric_dist.circuits.candidates.features import CONDITIONED, CONDITIONED_ROUNDS
from toric_dist.circuits.candidates.proposals import SIGN, Proposals, scaled_log
from toric_dist.circuits.errors.evidence import Evidence
from toric_dist.circuits.errors.graph import Graph
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import inner, int64, stage
from toric_dist.support.lanes import LANES_32, store

_SWEEPS = 3
_ON = 1e6
_OFF = 1e-2  # not zero, so that a partner which only this edge could explain is still explained
_UNCHANGED = -1


class Candidates(NamedTuple):
    """One in each lane: a shot's correction, with the piece of one rank applied at each of its sites."""

    first_pieces: Indices
    piece_counts: Indices
    ranks: Indices


def condition(graph: Graph, beliefs: Beliefs, evidence: Evidence, proposals: Proposals) -> None:
    """Fill in the last features. Sites lie apart, so one lane serves a piece of each."""
    pieces = proposals.pieces
    layers = np.searchsorted(graph.layer_edges, proposals.edges[pieces["start"]], side="right") - 1
    for layer in range(1, len(graph.layer_edges) - 1):
        own = pieces[layers == layer]
        _, firsts, counts = np.unique(own["shot"], return_index=True, return_counts=True)
        lanes = np.maximum.reduceat(own["rank"], firsts) + 2
        ranks = np.arange(lanes.sum()) - np.repeat(np.cumsum(lanes) - lanes, lanes) + _UNCHANGED
        candidates = Candidates(np.repeat(firsts, lanes), np.repeat(counts, lanes), ranks)
        _condition(graph, beliefs, evidence, proposals._replace(pieces=own), layer, candidates)


@stage
def _condition(
    graph: Graph, beliefs: Beliefs, evidence: Evidence, proposals: Proposals, held: int, candidates: Candidates
) -> None:
    for first in range(0, len(candidates.ranks), LANES_32):
        lanes = min(LANES_32, len(candidates.ranks) - first)
        forget(beliefs)
        for edge in range(graph.layer_edges[held], graph.layer_edges[held + 1]):
            store(beliefs.from_nodes, (2 * edge,), _OFF)
        for lane in range(lanes):
            _hold(graph, beliefs, evidence, proposals, held, candidates, first + lane)
        for round_ in range(CONDITIONED_ROUNDS):
            tell_mechanisms(graph, beliefs, held)
            for layer in range(len(graph.layer_edges) - 1):
                if layer != held:
                    exchange(graph, beliefs, layer, int64(_SWEEPS))
            update_fields(graph, beliefs, held)
            for lane in range(lanes):
                _read(beliefs, proposals, candidates, first + lane, CONDITIONED + 2 * round_)


@inner
def _pieces_of(proposals: Proposals, candidates: Candidates, index: int) -> range:
    return range(candidates.first_pieces[index], candidates.first_pieces[index] + candidates.piece_counts[index])


@inner
def _hold(
    graph: Graph,
    beliefs: Beliefs,
    evidence: Evidence,
    proposals: Proposals,
    held: int,
    candidates: Candidates,
    index: int,
) -> None:
    lane = index % LANES_32
    shot = proposals.pieces[candidates.first_pieces[index]].shot
    unpack(graph, evidence, shot, beliefs, lane)
    for edge in proposals.corrections[proposals.starts[shot] : proposals.starts[shot + 1]]:
        if graph.layer_edges[held] <= edge < graph.layer_edges[held + 1]:
            beliefs.from_nodes[2 * edge, lane] = _ON
    for number in _pieces_of(proposals, candidates, index):
        piece = proposals.pieces[number]
        if piece.rank == candidates.ranks[index]:
            for k in range(piece.start, piece.stop):
                beliefs.from_nodes[2 * proposals.edges[k], lane] = _ON if proposals.features[k, SIGN] > 0 else _OFF


@inner
def _read(beliefs: Beliefs, proposals: Proposals, candidates: Candidates, index: int, column: int) -> None:
    """An edge's field under its own correction goes into `column`, and under its rival into the next."""
    rank = candidates.ranks[index]
    for number in _pieces_of(proposals, candidates, index):
        piece = proposals.pieces[number]
        if rank == _UNCHANGED or rank == piece.rank:
            for k in range(piece.start, piece.stop):
                is_rival = (proposals.features[k, SIGN] > 0) == (rank == _UNCHANGED)
                field = beliefs.fields[proposals.edges[k], index % LANES_32]
                proposals.features[k, column + is_rival] = scaled_log(field)
