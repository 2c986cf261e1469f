"""What the network sees of each edge of a logical cycle. Neither coordinates nor numbers have a say.

An edge belongs to one of the two corrections that the cycle tells apart: that is its `own`, and the other its `rival`.
"""

import math

import numpy as np

from toric_dist.circuits.model.components import NO_COMPONENT
from toric_dist.circuits.solvers.matching.beliefs import ROUNDS, EdgeBeliefs
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.matching.logicals import Workspace
from toric_dist.circuits.solvers.odds import link_odds
from toric_dist.circuits.solvers.weighing.proposals import FEATURES, SIGN, WEIGHT, scaled_log
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import called, float32, inner

_EDGE = 2
_NEIGHBOURS = _EDGE + 9 + ROUNDS
_LOOPS = _NEIGHBOURS + 7
_PARTNERS = _LOOPS + 4
CONDITIONED = _PARTNERS + 7
CONDITIONED_ROUNDS = 2
assert CONDITIONED + 2 * CONDITIONED_ROUNDS == FEATURES


@called
def describe_logicals(
    graph: Graph, beliefs: EdgeBeliefs, lane: int, work: Workspace, logicals: Array, edges: Indices, features: Floats
) -> None:
    """Fill the rows of `features` for one shot's logical cycles, up to the column `CONDITIONED`."""
    for logical in logicals:
        _describe_logical(
            graph, beliefs, lane, work, edges[logical.start : logical.stop], features[logical.start : logical.stop]
        )
    for logical in logicals:
        for edge in edges[logical.start : logical.stop]:
            work.seen[edge] = 0


@inner
def _describe_logical(
    graph: Graph, beliefs: EdgeBeliefs, lane: int, work: Workspace, edges: Indices, out: Floats
) -> None:
    costs = work.descent.costs
    in_logical = work.odd
    for edge in edges:
        in_logical[edge] = True
    for k, edge in enumerate(edges):
        row = out[k]
        row[SIGN] = 1 if costs[edge] > 0 else -1
        row[WEIGHT] = abs(costs[edge])
        _describe_edge(graph, beliefs, lane, edge, work.seen[edge], row[_EDGE:])
        _describe_neighbours(graph, beliefs, lane, work, edge, row[_NEIGHBOURS:])
        _describe_loops(graph, beliefs.fields, lane, costs, in_logical, work.closing, edge, row[_LOOPS:])
        _describe_partners(graph, beliefs, lane, costs, in_logical, edge, row[_PARTNERS:])
    for edge in edges:
        in_logical[edge] = False
        work.seen[edge] += 1


@inner
def _describe_edge(graph: Graph, beliefs: EdgeBeliefs, lane: int, edge: int, seen: int, out: Floats) -> None:
    """`seen` counts the shot's earlier logical cycles through this edge."""
    first = beliefs.from_nodes[2 * edge, lane]
    second = beliefs.from_nodes[2 * edge + 1, lane]
    out[0] = scaled_log(beliefs.priors.total[edge, lane])
    out[1] = scaled_log(beliefs.priors.lone[edge, lane])
    out[2] = scaled_log(beliefs.fields[edge, lane])
    out[3] = scaled_log(min(first, second)) - 1
    out[4] = scaled_log(max(first, second)) - 1
    out[5] = beliefs.defects[graph.ends[edge, 0], lane] + beliefs.defects[graph.ends[edge, 1], lane] - 1
    out[6] = graph.ends[edge, 1] == len(graph.detectors)
    out[7] = seen > 0
    out[8] = min(seen, 4) / 4
    for round_ in range(ROUNDS):
        out[9 + round_] = max(beliefs.log_odds[round_, edge, lane], -16) / 4


@inner
def _describe_neighbours(
    graph: Graph, beliefs: EdgeBeliefs, lane: int, work: Workspace, edge: int, out: Floats
) -> None:
    """Of the edges that share a detector with this one."""
    costs = work.descent.costs
    shared = own = rival = lit = likely = prior = field = float32(0)
    for end in range(2):
        node = graph.ends[edge, end]
        if node == len(graph.detectors):
            continue
        for half_edge in range(graph.node_starts[node], graph.node_starts[node + 1]):
            other = graph.half_edges[half_edge] >> 1
            if other == edge:
                continue
            if not work.odd[other]:
                shared += costs[other] < 0
                likely += 1 / (1 + np.exp(-work.beliefs[other]))
            elif (costs[other] < 0) == (costs[edge] < 0):
                own += 1
            else:
                rival += 1
            lit += work.defects[graph.neighbours[half_edge]]
            prior += beliefs.priors.total[other, lane]
            field += min(beliefs.fields[other, lane], 1)
    out[0] = shared
    out[1] = own
    out[2] = rival - 1
    out[3] = lit / 3 - 1
    out[4] = scaled_log(likely)
    out[5] = scaled_log(prior)
    out[6] = scaled_log(field)


@inner
def _flip_odds(fields: Floats, lane: int, costs: Floats, in_logical: Flags, edge: int) -> tuple[float, float]:
    """What flipping the edge does to the odds of the correction: before the logical cycle, and after it."""
    odds = min(fields[edge, lane], float32(1))
    before = odds if costs[edge] > 0 else 1 / odds
    return before, (1 / before if in_logical[edge] else before)


@inner
def _describe_loops(
    graph: Graph, fields: Floats, lane: int, costs: Floats, in_logical: Flags, closing: Indices, edge: int, out: Floats
) -> None:
    """The odds of the triangles and squares through the edge. They count corrections that differ only nearby."""
    boundary = len(graph.detectors)
    triangles_before = triangles_after = squares_before = squares_after = float32(0)
    directions = 1 if graph.ends[edge, 1] == boundary else 2
    for end in range(directions):
        start = graph.ends[edge, end]
        goal = graph.ends[edge, 1 - end]
        if goal != boundary:
            for half_edge in range(graph.node_starts[goal], graph.node_starts[goal + 1]):
                closing[graph.neighbours[half_edge]] = graph.half_edges[half_edge] >> 1
        to_goal = graph.boundary_edges if goal == boundary else closing
        for half_edge in range(graph.node_starts[start], graph.node_starts[start + 1]):
            near = graph.neighbours[half_edge]
            if near == goal:
                continue
            first = graph.half_edges[half_edge] >> 1
            mask = graph.masks[edge] ^ graph.masks[first]
            before, after = _flip_odds(fields, lane, costs, in_logical, first)
            if to_goal[near] != NO_COMPONENT and graph.masks[to_goal[near]] == mask:
                last_before, last_after = _flip_odds(fields, lane, costs, in_logical, to_goal[near])
                triangles_before += before * last_before
                triangles_after += after * last_after
            if near == boundary:
                continue
            for onward in range(graph.node_starts[near], graph.node_starts[near + 1]):
                far = graph.neighbours[onward]
                second = graph.half_edges[onward] >> 1
                if (
                    to_goal[far] != NO_COMPONENT
                    and far != start
                    and graph.masks[to_goal[far]] == mask ^ graph.masks[second]
                ):
                    next_before, next_after = _flip_odds(fields, lane, costs, in_logical, second)
                    last_before, last_after = _flip_odds(fields, lane, costs, in_logical, to_goal[far])
                    squares_before += before * next_before * last_before
                    squares_after += after * next_after * last_after
        if goal != boundary:
            for half_edge in range(graph.node_starts[goal], graph.node_starts[goal + 1]):
                closing[graph.neighbours[half_edge]] = NO_COMPONENT
    before, after = _flip_odds(fields, lane, costs, in_logical, edge)
    own = 0 if costs[edge] < 0 else 1
    out[own] = _saturated(triangles_before * before / directions)
    out[1 - own] = _saturated(triangles_after * after / directions)
    out[2 + own] = _saturated(squares_before * before / directions)
    out[3 - own] = _saturated(squares_after * after / directions)


@inner
def _saturated(odds: float) -> float:
    return math.log(float32(odds) + float32(0.02)) / 2 + 1


@inner
def _describe_partners(
    graph: Graph, beliefs: EdgeBeliefs, lane: int, costs: Floats, in_logical: Flags, edge: int, out: Floats
) -> None:
    """Of the edges that share a mechanism with this one, and of who else in each correction could explain them."""
    priors = beliefs.priors
    total = largest = supported = lit = float32(0)
    claimed_by_shared = claimed_by_own = claimed_by_rival = float32(0)
    for link in range(graph.priors.starts[edge], graph.priors.starts[edge + 1]):
        partner = graph.priors.partners[link]
        odds = link_odds(graph.priors, priors, link, lane) * beliefs.to_mechanisms[graph.priors.rings[link], lane]
        total += odds
        largest = max(largest, odds)
        belief = beliefs.log_odds[ROUNDS - 1, partner, lane]
        if belief < -4:
            continue
        supported += odds / (1 + np.exp(-belief))
        lit += odds * (beliefs.defects[graph.ends[partner, 0], lane] + beliefs.defects[graph.ends[partner, 1], lane])
        for other_link in range(graph.priors.starts[partner], graph.priors.starts[partner + 1]):
            other = graph.priors.partners[other_link]
            if other == edge or other < graph.basis_edges[1]:
                continue
            claim = odds * link_odds(graph.priors, priors, other_link, lane)
            claim /= priors.total[other, lane] * priors.total[partner, lane]
            if not in_logical[other]:
                claimed_by_shared += claim * (costs[other] < 0)
            elif (costs[other] < 0) == (costs[edge] < 0):
                claimed_by_own += claim
            else:
                claimed_by_rival += claim
    total += beliefs.priors.lone[edge, lane]
    out[0] = largest / total
    out[1] = supported / total
    out[2] = lit / total
    out[3] = np.log1p(claimed_by_shared / total)
    out[4] = np.log1p(claimed_by_own / total)
    out[5] = np.log1p(claimed_by_rival / total)
    out[6] = scaled_log(total)
