"""For one shot: a light correction, and the cheap cycles, called pieces, that would move it to another class."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.descent import Descent, descend, flip, new_descent, schedule, schedule_around
from toric_dist.circuits.candidates.forest import Forest, cycle_of, grow, new_forest, peel
from toric_dist.circuits.candidates.sorting import sort_falling
from toric_dist.circuits.errors.edges import NO_EDGE
from toric_dist.circuits.errors.graph import Graph
from toric_dist.support.arrays import Array, Bits, Flags, Floats, Indices
from toric_dist.support.compiled import boolean, inner

_NONE = -1
_GAIN_PER_EDGE = 0.9  # what a descent may hope to take off a cycle's cost
_NO_FLOOR = -1e3


class Effort(NamedTuple):
    tries: int
    """Cycles refined at each site."""
    reach: float
    """The highest cost of a piece."""
    floor: float
    """The lowest log odds of an edge in the forest."""

    @classmethod
    def of(cls, search: int) -> "Effort":
        widening = 0.5 * math.log2(1 + search)
        return cls(tries=4 + search, reach=7 + widening, floor=-7 - widening)


class Workspace(NamedTuple):
    forest: Forest
    descent: Descent
    defects: Bits
    beliefs: Floats
    """(edges,): log odds. The caller fills these, the defects and `descent.costs`."""
    correction: Flags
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
    """(nodes,): the site whose pieces pass each."""
    closing: Indices
    """(nodes,): all `NO_EDGE` between uses."""
    seen: Indices
    """(edges,): all zero between uses."""


def new_workspace(graph: Graph) -> Workspace:
    nodes = len(graph.detectors) + 1
    edges = len(graph.ends)
    return Workspace(
        forest=new_forest(graph),
        descent=new_descent(graph),
        defects=np.zeros(nodes, np.uint8),
        beliefs=np.zeros(edges, np.float32),
        correction=np.zeros(edges, bool),
        listed=np.zeros(edges, np.int32),
        ranked=np.zeros(edges, np.int32),
        buckets=np.zeros(edges + 1, np.int32),
        gains=np.zeros(edges, np.float32),
        cycle=np.zeros(nodes + 1, np.int32),
        odd=np.zeros(edges, bool),
        sites=np.full(nodes, _NONE, np.int32),
        closing=np.full(nodes, NO_EDGE, np.int32),
        seen=np.zeros(edges, np.int32),
    )


@inner
def correct(graph: Graph, work: Workspace, floor: float) -> int:
    """Find a correction, and mark it by negative costs. Returns the count of `logical_edges`.

    If the plausible edges hold no logical cycle, any correction among them has the same class, so one is enough.
    """
    while True:
        count = 0
        for edge in range(graph.layer_edges[1], len(graph.ends)):
            work.listed[count] = edge
            count += work.beliefs[edge] > floor
        plausible = work.listed[:count]
        if count:
            sort_falling(plausible, work.beliefs, work.buckets, work.ranked)
        logical = grow(graph, work.forest, work.ranked[:count])
        if peel(graph, work.forest, work.defects, work.correction) or floor < _NO_FLOOR:
            break
        floor *= 1.5
    descent = work.descent
    for edge in plausible:
        if work.correction[edge]:
            descent.costs[edge] = -descent.costs[edge]
            if logical:
                schedule(descent, edge)
    descent.counts[1] = 0
    descend(graph, descent, boolean(False))
    return logical


@inner
def find_pieces(
    graph: Graph, work: Workspace, logical: int, effort: Effort, pieces: Array, edges: Indices, first_edge: int
) -> int:
    """Fill `pieces`, and `edges` from `first_edge` on, as far as they have room. Returns the count of pieces."""
    seeds = work.forest.logical_edges[:logical]
    for seed in seeds:
        work.gains[seed] = 0
        for edge in work.cycle[: cycle_of(graph, work.forest, seed, work.cycle)]:
            work.gains[seed] += _GAIN_PER_EDGE - work.descent.costs[edge]
    sort_falling(seeds, work.gains, work.buckets, work.ranked)
    count = 0
    used = first_edge
    for seed in work.ranked[:logical]:
        if -work.gains[seed] > effort.reach:
            break
        cycle = work.cycle[: cycle_of(graph, work.forest, seed, work.cycle)]
        site = _site_of(graph, work.sites, cycle)
        if site != _NONE:
            if pieces[site].tries >= effort.tries:
                continue
            pieces[site].tries += 1
        length = _refine(graph, work, cycle, edges[used:])
        if length and _describe(graph, work, edges[used : used + length], pieces, count, effort.reach):
            pieces[count].start = used
            pieces[count].stop = used + length
            used += length
            count += 1
    for edge in edges[first_edge:used]:
        work.sites[graph.ends[edge, 0]] = _NONE
        work.sites[graph.ends[edge, 1]] = _NONE
    return count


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
    descent.counts[1] = 0
    for edge in cycle:
        flip(descent, edge)
    for edge in cycle:
        schedule_around(graph, descent, edge)
    descend(graph, descent, boolean(True))
    flipped = descent.flipped[: descent.counts[1]]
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
def _describe(graph: Graph, work: Workspace, edges: Indices, pieces: Array, index: int, reach: float) -> bool:
    """Make these edges `pieces[index]`, unless they are too costly or known already."""
    piece = pieces[index]
    piece.mask = 0
    piece.key = 0
    piece.cost = 0
    piece.tries = 1
    for edge in edges:
        piece.mask ^= graph.masks[edge]
        piece.key += (edge + 1) * (edge + 7919) * (edge + 104729)
        piece.cost += work.descent.costs[edge]
    if piece.cost > reach:
        return False
    site = _site_of(graph, work.sites, edges)
    piece.site = index if site == _NONE else site
    for earlier in range(piece.site, index):
        if pieces[earlier].key == piece.key:
            return False
    piece.members = 0
    piece.rank = pieces[piece.site].members
    pieces[piece.site].members += 1
    for edge in edges:
        for end in range(2):
            node = graph.ends[edge, end]
            if node != len(graph.detectors) and work.sites[node] == _NONE:
                work.sites[node] = piece.site
    return True
