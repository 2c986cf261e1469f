"""Lighten a correction within its class by flipping cycles, under weights that differ from shot to shot.

An edge's `cost` is what flipping it would add to the correction's weight: negative if the correction has it. A
correction is the lightest when no cycle has a negative sum. Such a cycle can be walked so that every partial sum is
negative (Lin and Kernighan's gain criterion), so a search from each of the correction's edges stays close to it.

The search is not exact: it keeps few walks to each node. Keeping more finds the lightest correction more often, but
takes half as long again and decodes no better.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, stage

_LEAST_GAIN = 1e-3  # above rounding, so that the descent ends
_MOST_STEPS = 1024  # in one search
_NONE = -1

_STEP = np.dtype(
    [
        ("mask", np.uint64),
        ("total", np.float32),
        ("node", np.int32),
        ("edge", np.int32),
        ("previous", np.int32),
        ("rival", np.int32),  # the step that reached this node before
        ("kind", np.int32),
    ]
)
_TURNED = 1  # the walk has reached the boundary, and goes on from its start in the other direction
_GAINED = 2  # its last edge had a negative cost
_BEATEN = 4
_PENDING, FLIPPED, STEPS_LEFT = range(3)


class Descent(NamedTuple):
    costs: Floats
    """(edges,)."""
    pending: Indices
    is_pending: Flags
    flipped: Indices
    """A log of the edges flipped, repeats included."""
    counts: Indices
    """Of `pending`, of `flipped`, and of the steps that the search may still take."""
    steps: Array
    arrivals: Indices
    """(nodes,): the newest step that reached each."""


def new_descent(graph: Graph) -> Descent:
    edges = len(graph.ends)
    return Descent(
        costs=np.zeros(edges, np.float32),
        pending=np.zeros(edges, np.int32),
        is_pending=np.zeros(edges, bool),
        flipped=np.zeros(4 * edges + 4 * _MOST_STEPS, np.int32),
        counts=np.array([0, 0, np.iinfo(np.int64).max]),
        steps=np.zeros(_MOST_STEPS, _STEP),
        arrivals=np.full(len(graph.detectors) + 1, _NONE, np.int32),
    )


@inner
def flip(descent: Descent, edge: int) -> None:
    descent.costs[edge] = -descent.costs[edge]
    descent.flipped[descent.counts[FLIPPED]] = edge
    descent.counts[FLIPPED] += 1


@inner
def schedule(descent: Descent, edge: int) -> None:
    if descent.costs[edge] < 0 and not descent.is_pending[edge]:
        descent.is_pending[edge] = True
        descent.pending[descent.counts[_PENDING]] = edge
        descent.counts[_PENDING] += 1


@inner
def schedule_around(graph: Graph, descent: Descent, edge: int) -> None:
    """The correction's edges that are at most one edge away."""
    boundary = len(graph.detectors)
    for end in range(2):
        node = graph.ends[edge, end]
        if node == boundary:
            continue
        for near in range(graph.node_starts[node], graph.node_starts[node + 1]):
            schedule(descent, graph.half_edges[near] >> 1)
            neighbour = graph.neighbours[near]
            if neighbour != boundary:
                for far in range(graph.node_starts[neighbour], graph.node_starts[neighbour + 1]):
                    schedule(descent, graph.half_edges[far] >> 1)


@stage
def descend(graph: Graph, descent: Descent) -> None:
    """Flip cycles that have a negative cost and keep the class, until none starts at a pending edge."""
    while descent.counts[_PENDING]:
        descent.counts[_PENDING] -= 1
        edge = descent.pending[descent.counts[_PENDING]]
        descent.is_pending[edge] = False
        for end in range(2):
            is_spent = descent.counts[STEPS_LEFT] <= 0 or descent.counts[FLIPPED] + _MOST_STEPS >= len(descent.flipped)
            if descent.costs[edge] >= 0 or is_spent:
                break
            before = descent.counts[FLIPPED]
            _flip_best_cycle(graph, descent, edge, end)
            for k in range(before, descent.counts[FLIPPED]):
                schedule_around(graph, descent, descent.flipped[k])


@inner
def _flip_best_cycle(graph: Graph, descent: Descent, first_edge: int, end: int) -> None:
    """Breadth first, keeping the cheapest walk of each kind and mask to each node."""
    boundary = len(graph.detectors)
    costs = descent.costs
    steps = descent.steps
    arrivals = descent.arrivals
    start = graph.ends[first_edge, end]
    if start != boundary and graph.ends[first_edge, 1] == boundary:
        return  # the same walks as from its other end
    first = steps[0]
    first.mask = graph.masks[first_edge]
    first.total = costs[first_edge]
    first.node = graph.ends[first_edge, 1 - end]
    first.edge = first_edge
    first.previous = first.rival = _NONE
    first.kind = _GAINED | (_TURNED if start == boundary else 0)
    arrivals[first.node] = 0
    count = 1
    best_total = float32(-_LEAST_GAIN)
    best_step = _NONE
    best_edge = _NONE
    index = 0
    while index < count:
        step = steps[index]
        turned = step.kind & _TURNED
        if not step.kind & _BEATEN:
            for half_edge in range(graph.node_starts[step.node], graph.node_starts[step.node + 1]):
                edge = graph.half_edges[half_edge] >> 1
                total = step.total + costs[edge]
                if total >= 0 or edge == step.edge or (costs[edge] < 0 and _has_walked(steps, index, edge)):
                    continue
                node = graph.neighbours[half_edge]
                mask = step.mask ^ graph.masks[edge]
                if node == (boundary if turned else start):
                    if total < best_total and not mask:
                        best_total = total
                        best_step = index
                        best_edge = edge
                elif count < _MOST_STEPS:
                    kind = turned | (_GAINED if costs[edge] < 0 else 0)
                    if node == boundary:
                        node = start
                        kind = _TURNED
                    count = _arrive(steps, arrivals, count, node, edge, index, total, mask, kind)
        index += 1
    descent.counts[STEPS_LEFT] -= count
    for index in range(count):
        arrivals[steps[index].node] = _NONE
    if best_step != _NONE:
        flip(descent, best_edge)
    while best_step != _NONE:
        flip(descent, steps[best_step].edge)
        best_step = steps[best_step].previous


@inner
def _has_walked(steps: Array, index: int, edge: int) -> bool:
    while index != _NONE and steps[index].edge != edge:
        index = steps[index].previous
    return index != _NONE


@inner
def _arrive(
    steps: Array, arrivals: Indices, count: int, node: int, edge: int, previous: int, total: float, mask: int, kind: int
) -> int:
    """Add a step, unless one like it was as cheap. Returns the new count."""
    rival = arrivals[node]
    while rival != _NONE:
        if steps[rival].kind == kind and steps[rival].mask == mask:
            if steps[rival].total <= total:
                return count
            steps[rival].kind |= _BEATEN
            break
        rival = steps[rival].rival
    step = steps[count]
    step.mask = mask
    step.total = total
    step.node = node
    step.edge = edge
    step.previous = previous
    step.rival = arrivals[node]
    step.kind = kind
    arrivals[node] = count
    return count + 1
