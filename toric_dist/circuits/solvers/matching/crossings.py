"""The graph whose walks, from its source to its sink, include every cycle that flips an observable.

Where such cycles must end on the boundary, as in a surface code, the source and the sink are its two sides. Elsewhere,
as on a torus, they are the two sides of the seam of edges that flip the observable. A walk need not then end where it
began, so the shortest is shorter than any cycle; and each node has two states, for the parity of further crossings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import CUT, NEAR
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.support.arrays import Array, Flags, Indices
from toric_dist.support.traversal import traverse

SOURCE, SINK = 0, 1
_LEVELS_A_SWEEP = 8
_MOST_SWEEPS = 4
_SLOT = np.dtype([("twin", np.uint32), ("edge", np.uint32)], align=True)
_TURN = np.dtype([("first", np.uint32), ("told", np.uint32), ("stop", np.uint32)], align=True)
"""A state hears its slots from `first` to `stop`, and answers those before `told`."""


class Crossings(NamedTuple):
    """A `slot` is one end of an arc. The edge after the graph's last costs nothing, and ends a walk at a seam."""

    starts: Indices
    """State s has the slots from here to the next state's."""
    slots: Array
    states: Indices
    """Of each slot."""
    schedule: Array
    """Of `_TURN`. States speak outwards from the source, to and fro within each distance."""

    def repeated(self, times: int) -> "Crossings":
        """So that walks which double back more often are followed too."""
        return self._replace(schedule=np.tile(self.schedule, times))


def crossings_of(graph: Graph) -> Crossings:
    arcs: list[Indices] = [np.zeros((0, 3), np.int64)]
    states = 2
    for own in _arcs_by_observable(graph):
        numbers, own[:, :2] = _compacted(own[:, :2])
        own[:, :2] = own[:, :2] + (states - 2) * (own[:, :2] > SINK)
        states += numbers - 2
        arcs.append(own)
    table = np.concatenate(arcs)
    hops = traverse(states, table[(table[:, :2] != SINK).all(axis=1), :2]).hops
    pairs = np.argsort(np.argsort(hops + (np.arange(states) > SINK), kind="stable"))[table[:, :2]]
    is_within = np.repeat((hops[table[:, 0]] == hops[table[:, 1]]) & (table[:, :2] > SINK).all(axis=1), 2)
    ends = np.lexsort((~is_within, pairs.ravel()))
    slots = np.zeros(len(ends), _SLOT)
    slots["twin"] = np.argsort(ends)[ends ^ 1]
    slots["edge"] = table[ends >> 1, 2]
    owners = pairs.ravel()[ends]
    starts = np.searchsorted(owners, np.arange(states + 1)).astype(np.uint32)
    within = np.bincount(pairs.ravel()[is_within], minlength=states)
    return Crossings(starts, slots, owners.astype(np.int32), _schedule(np.sort(hops[SINK + 1 :]), starts, within))


def _schedule(hops: Indices, starts: Indices, within: Indices) -> Array:
    """A longer walk doubles back more often, and takes more sweeps to follow.

    A state's first slots lead `within` its own distance. Only they are answered if it is about to speak again.
    """
    levels = np.split(np.arange(len(hops), dtype=np.uint32) + SINK + 1, np.flatnonzero(np.diff(hops)) + 1)
    states = np.concatenate([part for level in levels for part in (level[:-1], level[::-1])])
    is_last = np.concatenate([np.arange(2 * len(level) - 1) >= len(level) - 1 for level in levels])
    sweep = np.zeros(len(states), _TURN)
    sweep["first"], sweep["stop"] = starts[states], starts[states + 1]
    sweep["told"] = np.where(is_last, sweep["stop"], sweep["first"] + within[states])
    depth = min(len(levels), 2 * int(hops[len(hops) // 2 :][:1].sum()) - 1)  # without a thin tail of far states
    return np.tile(sweep, min(_MOST_SWEEPS, 1 + max(depth, 0) // _LEVELS_A_SWEEP))


def _compacted(pairs: Indices) -> tuple[int, Indices]:
    used = np.union1d(pairs, [SOURCE, SINK])
    return len(used), np.searchsorted(used, pairs)


def _arcs_by_observable(graph: Graph) -> Iterator[Indices]:
    """Rows of two states and an edge."""
    boundary = len(graph.detectors)
    usable = graph.standings != CUT
    inner = usable & (graph.ends[:, 1] != boundary)
    roots, _, potentials = traverse(boundary + 1, graph.ends[inner], graph.masks[inner])
    clusters = roots[graph.ends[:, 0]]
    gauged = graph.masks ^ potentials[graph.ends[:, 0]] ^ potentials[graph.ends[:, 1]]
    for bit in range(int(np.bitwise_or.reduce(graph.masks)).bit_length()):
        flips = gauged >> np.uint64(bit) & np.uint64(1) == 1
        is_closed = np.isin(clusters, clusters[inner & flips])
        sides = (clusters[usable & ~inner & side] for side in (flips, ~flips))
        is_open = np.isin(clusters, np.intersect1d(*sides)) & ~is_closed
        yield _between_boundaries(graph, np.flatnonzero(usable & is_open), flips)
        yield _across_seam(graph, np.flatnonzero(usable & is_closed), graph.masks >> np.uint64(bit) & np.uint64(1) == 1)


def _between_boundaries(graph: Graph, edges: Indices, flips: Flags) -> Indices:
    first, second = graph.ends[edges].T
    on_boundary = second == len(graph.detectors)
    arcs = np.stack([first + 2, np.where(on_boundary, np.where(flips[edges], SOURCE, SINK), second + 2), edges], axis=1)
    return np.asarray(arcs[(arcs[:, 1] != SINK) | (graph.standings[edges] <= NEAR)])


def _across_seam(graph: Graph, edges: Indices, flips: Flags) -> Indices:
    """Any direction for the seam's edges is sound, and one that agrees among neighbours is tight."""
    nodes = len(graph.detectors) + 1
    seam = edges[flips[edges]]
    beside = edges[np.isin(graph.ends[edges], graph.ends[seam]).all(axis=1)]
    sides = traverse(nodes, graph.ends[beside], flips[beside].astype(np.uint64)).potentials
    seam = seam[graph.standings[seam] <= NEAR]
    ahead, behind = np.where(sides[graph.ends[seam, :1]] == 1, graph.ends[seam], graph.ends[seam, ::-1]).T + 2
    first, second = graph.ends[edges].T + 2
    behind = np.unique(behind)
    blocks = (
        (ahead, np.full(len(seam), SOURCE), seam),
        (behind, np.full(len(behind), SINK), np.full(len(behind), len(graph.ends))),
        (first, second + nodes * flips[edges], edges),
        (first + nodes, second + nodes * ~flips[edges], edges),
    )
    return np.concatenate([np.stack(block, axis=1) for block in blocks]).astype(np.int64)
