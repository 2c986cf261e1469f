"""Corrections with few components, by branch and bound in the observables' basis.

Beliefs miss a chain of faults whose ends are all that shows, however many members look. This search does not. Its bound
is Tesseract's (arXiv 2503.10988) with equal weights: a defect costs at least one over the most defects that one of its
components flips.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool, add
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import called, float32, inner, int64, stage, unsigned

MOST_FOUND = 24
_MOST_DEPTH = 64
ROUNDING = 1e-3
_UNBLOCKED = -1
_DEFECTS, _WORK_DONE = range(2)


class Limits(NamedTuple):
    components: int
    budget: int
    """The edges of the Tanner graph that may be read."""
    extra_weight: float = math.inf
    """Over the given correction's. If it is finite, only corrections of other classes are wanted."""


class Branching(NamedTuple):
    """Between uses, no node is lit and no component is blocked."""

    lightest: float
    places: Indices
    """(nodes,): one more than each lit node's place in `defects`; 0 for the others."""
    defects: Indices
    covers: Indices
    """(components,): how many lit nodes each flips."""
    blocked: Indices
    """(components,): the depth at which each was tried, so that no set is met twice."""
    path: Indices
    nodes: Indices
    tanner_edges: Indices
    """By depth: the component taken, the defect that it answers, and the next of that defect's Tanner edges to try."""
    counts: Indices
    """Of the defects, and of the work done."""


def new_branching(graph: Hypergraph) -> Branching:
    nodes, components = len(graph.detectors), len(graph.components)
    return Branching(
        lightest=float(graph.weights[graph.basis_components[1] :].min(initial=math.inf)),
        places=np.zeros(nodes, np.uint32),
        defects=np.zeros(nodes, np.uint32),
        covers=np.zeros(components, np.int16),
        blocked=np.full(components, _UNBLOCKED, np.int8),
        path=np.zeros(_MOST_DEPTH, np.uint32),
        nodes=np.zeros(_MOST_DEPTH, np.uint32),
        tanner_edges=np.zeros(_MOST_DEPTH, np.int64),
        counts=np.zeros(2, np.int64),
    )


@stage
def fewest_possible(graph: Hypergraph, work: Branching, correction: Indices) -> float:
    """A lower bound on the components of any correction with the same defects."""
    _flip_all(graph, work, correction)
    bound = _bound(graph, work)[0]
    _flip_all(graph, work, correction)
    return bound


@stage
def branch(graph: Hypergraph, work: Branching, correction: Indices, limits: Limits, pool: Pool) -> None:
    """Add to the pool the corrections with the same defects that are within the limits, until it holds `MOST_FOUND`."""
    most = min(limits.components, _MOST_DEPTH)
    wants_rivals, heaviest, own_mask = limits.extra_weight < math.inf, limits.extra_weight, unsigned(0)
    for component in correction:
        heaviest += graph.weights[component]
        own_mask ^= graph.masks[component]
    _flip_all(graph, work, correction)
    work.counts[_WORK_DONE] = depth = 0
    _open(graph, work, int64(0), _bound(graph, work)[1])
    while depth >= 0 and work.counts[_DEFECTS] + depth:
        node = work.nodes[depth]
        is_over = work.counts[_WORK_DONE] > limits.budget or pool.counts[ENTRIES] == MOST_FOUND
        if is_over or work.tanner_edges[depth] == graph.node_starts[node + 1]:
            for component in graph.node_components[graph.node_starts[node] : graph.node_starts[node + 1]]:
                work.blocked[component] = _UNBLOCKED if work.blocked[component] == depth else work.blocked[component]
            depth -= 1
            if depth >= 0:
                _flip(graph, work, work.path[depth])
            continue
        component = work.path[depth] = graph.node_components[work.tanner_edges[depth]]
        work.tanner_edges[depth] += 1
        size = int64(graph.component_starts[component + 1]) - int64(graph.component_starts[component])
        left = work.counts[_DEFECTS] + size - 2 * work.covers[component]
        if work.blocked[component] != _UNBLOCKED:
            continue
        work.blocked[component] = depth
        if left > (most - depth - 1) * graph.widest:
            continue
        weight, mask = float32(0), unsigned(0)
        for taken in work.path[: depth + 1]:
            weight += graph.weights[taken]
            mask ^= graph.masks[taken]
        if not left and weight <= heaviest and not (wants_rivals and mask == own_mask):
            add(graph, pool, work.path[: depth + 1])
        elif left and weight + work.lightest <= heaviest:
            _flip(graph, work, component)
            bound, hardest = _bound(graph, work)
            if (
                depth + 1 + bound <= most + ROUNDING
                and weight + math.ceil(bound - ROUNDING) * work.lightest <= heaviest
            ):
                depth += 1
                _open(graph, work, depth, hardest)
            else:
                _flip(graph, work, component)
    _flip_all(graph, work, correction)


def rivals_of(graph: Hypergraph, work: Branching, component: int, limits: Limits, pool: Pool) -> bool:
    """Add what makes a logical operator of this component, without any that `work` has been asked about before.

    Returns whether the budget sufficed.
    """
    work.blocked[component] = _MOST_DEPTH + 1
    branch(graph, work, np.array([component], np.uint32), limits, pool)
    return bool(work.counts[_WORK_DONE] <= limits.budget)


@inner
def _open(graph: Hypergraph, work: Branching, depth: int, node: int) -> None:
    work.nodes[depth] = node
    work.tanner_edges[depth] = graph.node_starts[node]


@called
def _bound(graph: Hypergraph, work: Branching) -> tuple[float, int]:
    """Also returns the defect that costs the most, whose branches are cut soonest."""
    total, least, hardest = float32(0), int64(1 << 15), int64(0)
    for node in work.defects[: work.counts[_DEFECTS]]:
        most = np.int16(1)
        for tanner_edge in range(unsigned(graph.node_starts[node]), unsigned(graph.node_starts[node + unsigned(1)])):
            most = max(most, work.covers[graph.node_components[tanner_edge]])
        work.counts[_WORK_DONE] += graph.node_starts[node + unsigned(1)] - graph.node_starts[node]
        total += float32(1) / float32(most)
        if most < least:
            least, hardest = int64(most), int64(node)
    return total, hardest


@inner
def _flip_all(graph: Hypergraph, work: Branching, components: Indices) -> None:
    for component in components:
        _flip(graph, work, component)


@called
def _flip(graph: Hypergraph, work: Branching, component: int) -> None:
    for node in graph.component_nodes[graph.component_starts[component] : graph.component_starts[component + 1]]:
        place = int64(work.places[node])
        if place:
            work.counts[_DEFECTS] -= 1
            last = work.defects[place - 1] = work.defects[work.counts[_DEFECTS]]
            work.places[last] = place
            work.places[node] = 0
        else:
            work.defects[work.counts[_DEFECTS]] = node
            work.counts[_DEFECTS] += 1
            work.places[node] = work.counts[_DEFECTS]
        change = np.int16(-1 if place else 1)
        for tanner_edge in range(unsigned(graph.node_starts[node]), unsigned(graph.node_starts[node + unsigned(1)])):
            work.covers[graph.node_components[tanner_edge]] += change
        work.counts[_WORK_DONE] += graph.node_starts[node + unsigned(1)] - graph.node_starts[node]
