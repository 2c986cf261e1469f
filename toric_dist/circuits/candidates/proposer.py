"""From bit-packed shots to proposals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.beliefs import ROUNDS, Beliefs, new_beliefs, propagate, unpack
from toric_dist.circuits.candidates.conditioning import condition
from toric_dist.circuits.candidates.features import FEATURES, describe_pieces
from toric_dist.circuits.candidates.pieces import Effort, Workspace, correct, find_pieces, new_workspace
from toric_dist.circuits.candidates.proposals import PIECE, Proposals
from toric_dist.circuits.errors.graph import Graph
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.compiled import inner, int64, stage
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, load, log, store

_BELIEF_SHARE = 0.1  # of an edge's weight; more would count its own detectors twice, and hide the other classes
_LEAST_WEIGHT = 0.05  # the sign of a cost says whether the correction has the edge
_SHOTS_AT_ONCE = 4096
_EDGES_AT_ONCE = 1 << 13  # of all pieces in a block, so that the network's activations stay in cache


class _Lanes(NamedTuple):
    shots: Indices
    beliefs: Floats
    weights: Floats


class Proposer:
    """Holds scratch space, so it serves one thread at a time."""

    def __init__(self, graph: Graph, effort: Effort) -> None:
        edges = len(graph.ends)
        self._graph = graph
        self._effort = effort
        self._work = new_workspace(graph)
        self._beliefs = new_beliefs(graph)
        self._lanes = _Lanes(np.zeros(LANES_32, np.int64), *aligned_lanes((2, edges), np.float32))
        self._room = 64 * effort.tries + edges // 16
        """For the edges of one shot's pieces."""

    def __call__(self, events: Bits) -> Iterator[Proposals]:
        """Blocks that together cover the shots (shots, bytes), in order."""
        events = np.require(events, np.uint8, ["C", "W"])  # any other kind of array would be compiled for anew
        while len(events):
            out = self._blank()
            shots, pieces, edges = _propose(
                self._graph, self._beliefs, self._lanes, self._work, self._effort, self._room, events, out
            )
            block = Proposals(
                classes=out.classes[:shots],
                spans=out.spans[:shots],
                corrections=out.corrections,
                pieces=out.pieces[:pieces],
                edges=out.edges[:edges],
                features=out.features[:edges],
            )
            condition(self._graph, self._beliefs, events, block)
            yield block
            events = events[shots:]

    def _blank(self) -> Proposals:
        """Room for a full block, and then for the worst that one more set of lanes can add."""
        edges = _EDGES_AT_ONCE + LANES_32 * self._room
        return Proposals(
            classes=np.zeros(_SHOTS_AT_ONCE, np.uint64),
            spans=np.zeros((_SHOTS_AT_ONCE, 2), np.int64),
            corrections=np.empty(16 * _SHOTS_AT_ONCE + LANES_32 * len(self._graph.ends), np.int32),
            pieces=np.empty(edges, PIECE),
            edges=np.empty(edges, np.int32),
            features=np.empty((edges, FEATURES), np.float32),
        )


@stage
def _propose(
    graph: Graph,
    beliefs: Beliefs,
    lanes: _Lanes,
    work: Workspace,
    effort: Effort,
    room: int,
    events: Bits,
    out: Proposals,
) -> tuple[int, int, int]:
    """Until `out` is full. Returns the counts of shots, of pieces and of their edges."""
    shots = min(len(events), len(out.classes))
    most_corrected = len(out.corrections) - LANES_32 * len(graph.ends)
    done = piece_count = edge_count = corrected = int64(0)
    while done < shots and edge_count < _EDGES_AT_ONCE and corrected < most_corrected:
        filled = 0
        while done < shots and filled < LANES_32:
            lanes.shots[filled] = done
            filled += unpack(graph, events[done], beliefs, filled)  # a shot without a defect needs no lane
            done += 1
        propagate(graph, beliefs)
        _weigh(graph, beliefs, lanes)
        for lane in range(filled):
            shot = lanes.shots[lane]
            _take_lane(graph, beliefs, lanes, lane, work)
            logical = correct(graph, work, effort.floor)
            corrected = _keep_correction(graph, work, out, shot, corrected)
            if logical:
                pieces = out.pieces[piece_count:]
                found = find_pieces(graph, work, logical, effort, pieces, out.edges[: edge_count + room], edge_count)
                describe_pieces(graph, beliefs, lane, work, pieces[:found], out.edges, out.features)
                for piece in pieces[:found]:
                    piece.shot = shot
                    piece.site += piece_count
                    edge_count = piece.stop
                piece_count += found
    return done, piece_count, edge_count


@inner
def _weigh(graph: Graph, beliefs: Beliefs, lanes: _Lanes) -> None:
    """Each matched edge's log odds, averaged over the rounds after the first; and its weight in a correction."""
    for edge in range(graph.layer_edges[1], len(graph.ends)):
        total = load(beliefs.log_odds, (1, edge))
        for round_ in range(2, ROUNDS):
            total = total + load(beliefs.log_odds, (round_, edge))
        belief = total * (1 / (ROUNDS - 1))
        field = log(load(beliefs.fields, (edge,)))
        weight = clip(belief, -50, 0) * -_BELIEF_SHARE - field * (1 - _BELIEF_SHARE)
        store(lanes.beliefs, (edge,), belief)
        store(lanes.weights, (edge,), clip(weight, _LEAST_WEIGHT, 50))


@inner
def _take_lane(graph: Graph, beliefs: Beliefs, lanes: _Lanes, lane: int, work: Workspace) -> None:
    for node in range(graph.layer_nodes[1], len(graph.detectors)):
        work.defects[node] = beliefs.defects[node, lane]
    for edge in range(graph.layer_edges[1], len(graph.ends)):
        work.beliefs[edge] = lanes.beliefs[edge, lane]
        work.descent.costs[edge] = lanes.weights[edge, lane]


@inner
def _keep_correction(graph: Graph, work: Workspace, out: Proposals, shot: int, start: int) -> int:
    stop = start
    for edge in range(graph.layer_edges[1], len(graph.ends)):
        out.corrections[stop] = edge
        stop += work.descent.costs[edge] < 0
    for edge in out.corrections[start:stop]:
        out.classes[shot] ^= graph.masks[edge]
    out.spans[shot, 0] = start
    out.spans[shot, 1] = stop
    return stop
