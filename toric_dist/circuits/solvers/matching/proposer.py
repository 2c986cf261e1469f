"""From low-gap shots to proposals: beliefs, the lightest correction under them, and the logical cycles around it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.matching.beliefs import ROUNDS, EdgeBeliefs, new_beliefs, propagate, unpack
from toric_dist.circuits.solvers.matching.conditioning import condition
from toric_dist.circuits.solvers.matching.descent import STEPS_LEFT
from toric_dist.circuits.solvers.matching.features import describe_logicals
from toric_dist.circuits.solvers.matching.first_stage import DecodingGraph, Matcher, Matchings, match_shot, new_matcher
from toric_dist.circuits.solvers.matching.flood import TICKS_PER_NAT
from toric_dist.circuits.solvers.matching.gaps import STEPS_PER_NAT, gap_in, negate, shortest_cycle, sweep
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.matching.logicals import Effort, Workspace, find_logicals, new_workspace
from toric_dist.circuits.solvers.weighing.proposals import MOST_LOGICALS, Proposals
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, load, log, store

_BELIEF_SHARE = 0.1  # of an edge's weight; more would count its own detectors twice, and hide the other classes
_LEAST_WEIGHT = 0.05  # the sign of a cost says whether the correction has the edge
_GAP_SLACK = 1.0  # the gap may be overestimated
_SHOTS_AT_ONCE = 1024
_EDGES_AT_ONCE = 1 << 12  # of all logical cycles in a block, so that their features stay in cache


class _Lanes(NamedTuple):
    beliefs: Floats
    weights: Floats


class _Scratch(NamedTuple):
    beliefs: EdgeBeliefs
    lanes: _Lanes
    matcher: Matcher
    work: Workspace
    visited: Flags
    nearest: Indices
    difference: Indices


class MatchingProposer:
    """Holds scratch space, so it serves one thread at a time."""

    def __init__(self, graph: Graph, weighted: DecodingGraph, search: int, room: int) -> None:
        edges = len(graph.ends)
        self._graph = graph
        self._effort = Effort.of(search, edges)
        self._scratch = _Scratch(
            beliefs=new_beliefs(graph),
            lanes=_Lanes(*aligned_lanes((2, edges), np.float32)),
            matcher=new_matcher(graph, weighted, room),
            work=new_workspace(graph),
            visited=np.zeros(len(weighted.crossings.starts), bool),
            nearest=np.zeros(min(edges, 1024), np.int32),
            difference=np.zeros(2 * edges, np.int32),
        )
        self._room = 64 * self._effort.tries + edges // 16
        """For the edges of one shot's logical cycles."""

    def __call__(
        self, weighted: DecodingGraph, shots: Shots, matchings: Matchings, chosen: Indices
    ) -> Iterator[Proposals]:
        """Blocks that together cover the chosen shots, in order. Their `margins` are the gaps under the beliefs."""
        graph, scratch = self._graph, self._scratch
        weighted = weighted.repeated(2) if len(chosen) else weighted  # cheap beside the beliefs
        while len(chosen):
            out = self._blank(min(len(chosen), _SHOTS_AT_ONCE))
            done, *sizes = _propose(graph, weighted, scratch, self._effort, self._room, shots, matchings, chosen, out)
            block = out.trimmed(done, *sizes)
            condition(graph, scratch.beliefs, shots.take(chosen[:done]), block)
            yield block
            chosen = chosen[done:]

    def _blank(self, shots: int) -> Proposals:
        """Room for a full block, and then for the worst that one more set of lanes can add."""
        corrections = 64 * shots + LANES_32 * len(self._graph.ends) + 1
        return Proposals.blank(shots, corrections, _EDGES_AT_ONCE + LANES_32 * self._room)


@stage
def _propose(
    graph: Graph,
    weighted: DecodingGraph,
    scratch: _Scratch,
    effort: Effort,
    room: int,
    shots: Shots,
    matchings: Matchings,
    chosen: Indices,
    out: Proposals,
) -> tuple[int, int, int]:
    """Until `out` is full. Returns the counts of shots, of logical cycles and of their edges."""
    work = scratch.work
    most_corrected = len(out.corrections) - LANES_32 * len(graph.ends)
    done = logical_count = work.found[1] = int64(0)
    while done < len(out.classes) and work.found[1] < _EDGES_AT_ONCE and out.starts[done] < most_corrected:
        batch = chosen[done : min(done + LANES_32, len(out.classes))]
        _correct(graph, weighted, scratch, shots, batch, out, done)
        for lane, shot in enumerate(batch):
            correction = out.corrections[out.starts[done] : out.starts[done + 1]]
            differing = 0
            if out.classes[done] != matchings.classes[shot]:
                matched = matchings.corrections[matchings.starts[shot] : matchings.starts[shot + 1]]
                differing = _difference(work, correction, matched, scratch.difference)
            if differing or out.margins[done] < effort.reach + _GAP_SLACK:
                _take_lane(graph, scratch, lane, correction)
                length = shortest_cycle(
                    weighted.crossings, scratch.matcher.walks, lane, scratch.visited, scratch.nearest
                )
                nearest = scratch.nearest[:length]
                logicals = out.logicals[logical_count : logical_count + MOST_LOGICALS]
                edges = out.edges[: work.found[1] + room]
                found = find_logicals(graph, work, effort, nearest, scratch.difference[:differing], logicals, edges)
                describe_logicals(graph, scratch.beliefs, lane, work, logicals[:found], out.edges, out.features)
                for logical in logicals[:found]:
                    logical.shot = done
                    logical.site += logical_count
                logical_count += found
                if work.descent.counts[STEPS_LEFT] > 0:  # the search ran its course
                    out.margins[done] = max(out.margins[done], effort.reach)
            done += 1
    return done, logical_count, int64(work.found[1])


@inner
def _correct(
    graph: Graph, weighted: DecodingGraph, scratch: _Scratch, shots: Shots, batch: Indices, out: Proposals, first: int
) -> None:
    """Each lane's lightest correction under its beliefs, with its class and its gap."""
    matcher = scratch.matcher
    for lane, shot in enumerate(batch):
        unpack(graph, shots, shot, scratch.beliefs, lane)
    propagate(graph, scratch.beliefs)
    _weigh(graph, scratch)
    for lane, shot in enumerate(batch):
        for edge in range(unsigned(graph.basis_edges[1]), unsigned(len(graph.ends))):
            matcher.flood.weights[edge] = 2 * np.int32(scratch.lanes.weights[edge, lane] * float32(TICKS_PER_NAT // 2))
        correction = out.corrections[out.starts[first + lane] :]
        correction = correction[: match_shot(weighted, matcher, shots.events, shot, correction)]
        out.starts[first + lane + 1] = out.starts[first + lane] + len(correction)
        for edge in correction:
            out.classes[first + lane] ^= graph.masks[edge]
        negate(matcher.walks, lane, correction)
    sweep(weighted.crossings, matcher.walks)
    for lane in range(len(batch)):
        out.margins[first + lane] = gap_in(matcher.walks, lane)


@inner
def _weigh(graph: Graph, scratch: _Scratch) -> None:
    """Each matched edge's log odds, averaged over the rounds after the first; and its weight in a correction."""
    beliefs, lanes = scratch.beliefs, scratch.lanes
    for edge in range(unsigned(graph.basis_edges[1]), unsigned(len(graph.ends))):
        total = load(beliefs.log_odds, (1, edge))
        for round_ in range(2, ROUNDS):
            total = total + load(beliefs.log_odds, (round_, edge))
        belief = total * (1 / (ROUNDS - 1))
        field = log(load(beliefs.fields, (edge,)))
        weight = clip(belief, -50, 0) * -_BELIEF_SHARE - field * (1 - _BELIEF_SHARE)
        store(lanes.beliefs, (edge,), belief)
        store(lanes.weights, (edge,), clip(weight, _LEAST_WEIGHT, 50))
        for lane in range(LANES_32):
            scratch.matcher.walks.costs[edge, lane] = np.int32(lanes.weights[edge, lane] * float32(STEPS_PER_NAT))


@inner
def _take_lane(graph: Graph, scratch: _Scratch, lane: int, correction: Indices) -> None:
    work = scratch.work
    for node in range(unsigned(graph.basis_nodes[1]), unsigned(len(graph.detectors))):
        work.defects[node] = scratch.beliefs.defects[node, lane]
    for edge in range(unsigned(graph.basis_edges[1]), unsigned(len(graph.ends))):
        work.beliefs[edge] = scratch.lanes.beliefs[edge, lane]
        work.descent.costs[edge] = scratch.lanes.weights[edge, lane]
    for edge in correction:
        work.descent.costs[edge] = -work.descent.costs[edge]


@inner
def _difference(work: Workspace, first: Indices, second: Indices, out: Indices) -> int:
    """Write the edges that only one of two corrections has, and return their count."""
    count = 0
    for correction in (first, second):
        for edge in correction:
            work.odd[edge] = not work.odd[edge]
    for correction in (first, second):
        for edge in correction:
            out[count] = edge
            count += work.odd[edge]
            work.odd[edge] = False
    return count
