"""For one shot: the cheap cycles, called logical cycles, that would move its correction to another class."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import NO_COMPONENT, SETTLED
from toric_dist.circuits.solvers.matching.descent import (
    FLIPPED,
    STEPS_LEFT,
    Descent,
    descend,
    flip,
    new_descent,
    schedule_around,
)
from toric_dist.circuits.solvers.matching.forest import Forest, cycle_of, grow, new_forest, peel
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.support.arrays import Array, Bits, Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64
from toric_dist.support.sorting import sort_falling

_NONE = -1
_GAIN_PER_EDGE = 0.9  # what a descent may hope to take off a cycle's cost


class Effort(NamedTuple):
    tries: int
    """Cycles refined at each site."""
    reach: float
    """The highest cost of a logical cycle."""
    floor: float
    """The lowest log odds of an edge in the forest."""
    steps: int
    """That all descents of a shot may take together. Only a crowded shot needs them all."""

    @classmethod
    def of(cls, search: int, edges: int) -> "Effort":
        widening = 0.5 * math.log2(1 + search)
        return cls(tries=4 + search, reach=7 + widening, floor=-7 - widening, steps=(1 + search) * (1000 + edges))


class Workspace(NamedTuple):
    forest: Forest
    descent: Descent
    defects: Bits
    beliefs: Floats
    """(edges,): log odds. The caller fills these, the defects and `descent.costs`."""
    listed: Indices
    ranked: Indices
    buckets: Indices
    """With the two above, room for sorting edges."""
    gains: Floats
    """(edges,): the most that the cycle which each closes is expected to gain."""
    cycle: Indices
    odd: Flags
    """(edges,): all false between uses."""
    sites: Indices
    """(nodes,): the site whose logical cycles pass each."""
    closing: Indices
    """(nodes,): all `NO_COMPONENT` between uses."""
    seen: Indices
    """(edges,): all zero between uses."""
    found: Indices
    """The shot's count of logical cycles so far, and where their edges end."""


def new_workspace(graph: Graph) -> Workspace:
    nodes = len(graph.detectors) + 1
    edges = len(graph.ends)
    return Workspace(
        forest=new_forest(graph),
        descent=new_descent(graph),
        defects=np.zeros(nodes, np.uint8),
        beliefs=np.zeros(edges, np.float32),
        listed=np.zeros(edges, np.int32),
        ranked=np.zeros(edges, np.int32),
        buckets=np.zeros(edges + 1, np.int32),
        gains=np.zeros(edges, np.float32),
        cycle=np.zeros(nodes + 1, np.int32),
        odd=np.zeros(edges, bool),
        sites=np.full(nodes, _NONE, np.int32),
        closing=np.full(nodes, NO_COMPONENT, np.int32),
        seen=np.zeros(edges, np.int32),
        found=np.zeros(2, np.int64),
    )


@inner
def find_logicals(
    graph: Graph,
    work: Workspace,
    effort: Effort,
    nearest: Indices,
    difference: Indices,
    logicals: Array,
    edges: Indices,
) -> int:
    """Fill `logicals`, and `edges` from `work.found[1]` on, as far as they have room. Returns the count of cycles.

    Cycles are taken from `nearest`, which is one or is empty; from `difference`, which leads to the first stage's
    correction; and from the forest of the plausible edges.
    """
    first_edge = work.found[1]
    work.found[0] = 0
    work.descent.counts[STEPS_LEFT] = effort.steps
    if len(nearest):
        _try_cycle(graph, work, effort, nearest, logicals, edges)
    if len(difference):
        seed_count = _logical_edges(graph, work, difference)
        for seed in work.forest.logical_edges[:seed_count]:
            cycle = work.cycle[: cycle_of(graph, work.forest, seed, work.cycle)]
            _try_cycle(graph, work, effort, cycle, logicals, edges)
    for seed in work.ranked[: _rank_seeds(graph, work, effort.floor)]:
        if -work.gains[seed] > effort.reach or work.descent.counts[STEPS_LEFT] <= 0:
            break
        cycle = work.cycle[: cycle_of(graph, work.forest, seed, work.cycle)]
        _try_cycle(graph, work, effort, cycle, logicals, edges)
    for edge in edges[first_edge : work.found[1]]:
        work.sites[graph.ends[edge, 0]] = _NONE
        work.sites[graph.ends[edge, 1]] = _NONE
    return int64(work.found[0])


@called
def _logical_edges(graph: Graph, work: Workspace, edges: Indices) -> int:
    seed_count = grow(graph, work.forest, edges)
    if seed_count:
        peel(graph, work.forest)
    return seed_count


@inner
def _rank_seeds(graph: Graph, work: Workspace, floor: float) -> int:
    """Put the plausible edges that close a logical cycle into `work.ranked`, by their gains. Returns their count."""
    count = 0
    for edge in range(graph.basis_edges[1], len(graph.ends)):
        work.listed[count] = edge
        count += work.beliefs[edge] > floor
    if count:
        sort_falling(work.listed[:count], work.beliefs, work.buckets, work.ranked)
    seeds = work.forest.logical_edges[: _logical_edges(graph, work, work.ranked[:count])]
    for seed in seeds:
        work.gains[seed] = 0
        for edge in work.cycle[: cycle_of(graph, work.forest, seed, work.cycle)]:
            work.gains[seed] += _GAIN_PER_EDGE - work.descent.costs[edge]
    if len(seeds):
        sort_falling(seeds, work.gains, work.buckets, work.ranked)
    return len(seeds)


@called
def _try_cycle(graph: Graph, work: Workspace, effort: Effort, cycle: Indices, logicals: Array, edges: Indices) -> None:
    count, used = work.found[0], work.found[1]
    site = _site_of(graph, work.sites, cycle)
    if count == len(logicals) or (site != _NONE and logicals[site].tries >= effort.tries):
        return
    if site != _NONE:
        logicals[site].tries += 1
    length = _refine(graph, work, cycle, edges[used:])
    if length and _describe(graph, work, edges[used : used + length], logicals, count, effort.reach):
        logicals[count].start = used
        logicals[count].stop = used + length
        work.found[0] += 1
        work.found[1] += length


@inner
def _site_of(graph: Graph, sites: Indices, edges: Indices) -> int:
    """The first site that these edges touch."""
    first = _NONE
    for edge in edges:
        for end in range(2):
            site = sites[graph.ends[edge, end]]
            if site != _NONE and (first == _NONE or site < first):
                first = site
    return first


@inner
def _refine(graph: Graph, work: Workspace, cycle: Indices, out: Indices) -> int:
    """Flip the cycle, descend within the new class, and undo it all. Writes the net change; 0 if it has no room."""
    descent = work.descent
    descent.counts[FLIPPED] = 0
    for edge in cycle:
        flip(descent, edge)
    for edge in cycle:
        schedule_around(graph, descent, edge)
    descend(graph, descent)
    flipped = descent.flipped[: descent.counts[FLIPPED]]
    for edge in flipped:
        descent.costs[edge] = -descent.costs[edge]
        work.odd[edge] = not work.odd[edge]
    length = 0
    for edge in flipped:
        if work.odd[edge]:
            work.odd[edge] = False
            if length < len(out):
                out[length] = edge
            length += 1
    return length if length <= len(out) else 0


@inner
def _describe(graph: Graph, work: Workspace, edges: Indices, logicals: Array, index: int, reach: float) -> bool:
    """Make these edges `logicals[index]`, unless they are too costly, known already, or left to a later window."""
    logical = logicals[index]
    logical.mask = 0
    logical.key = 0
    logical.cost = 0
    logical.tries = 1
    is_settled = False
    for edge in edges:
        is_settled |= graph.standings[edge] == SETTLED
        logical.mask ^= graph.masks[edge]
        logical.key += (edge + 1) * (edge + 7919) * (edge + 104729)
        logical.cost += work.descent.costs[edge]
    if logical.cost > reach or not is_settled:
        return False
    site = _site_of(graph, work.sites, edges)
    logical.site = index if site == _NONE else site
    for earlier in range(logical.site, index):
        if logicals[earlier].key == logical.key:
            return False
    logical.members = 0
    logical.rank = logicals[logical.site].members
    logicals[logical.site].members += 1
    for edge in edges:
        for end in range(2):
            node = graph.ends[edge, end]
            if node != len(graph.detectors) and work.sites[node] == _NONE:
                work.sites[node] = logical.site
    return True
