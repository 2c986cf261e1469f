"""Match the observables' own bases, and bound the gap. Most shots need nothing more."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.matching.blossom import match
from toric_dist.circuits.solvers.matching.crossings import Crossings, crossings_of
from toric_dist.circuits.solvers.matching.flood import TICKS_PER_NAT, Flood, new_flood
from toric_dist.circuits.solvers.matching.gaps import (
    STEPS_PER_NAT,
    Walks,
    gap_in,
    lightest_crossing,
    negate,
    new_walks,
    sweep,
)
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.odds import LEAST_ODDS, odds_of
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, trailing_zeros, unsigned
from toric_dist.support.lanes import LANES_16, store
from toric_dist.support.words import as_words, bit_at

_WIDE_ENOUGH = 24.0  # a gap that needs no closer look


class Terrain(NamedTuple):
    """What the first stage knows of a graph."""

    crossings: Crossings
    weights: Floats
    nodes: Indices
    """(detectors,): each one's node."""
    matched: Indices
    """(words,): the detectors of the observables' bases."""
    lightest: float
    """The weight of the lightest logical cycle."""
    correctable: int
    """Faults: less than half of the distance."""
    edges: Indices
    """(mechanisms, most edges): each one's, and then `NO_COMPONENT`."""

    def repeated(self, sweeps: int) -> "Terrain":
        """The search for a gap then runs through its schedule so many times."""
        return self if sweeps == 1 else self._replace(crossings=self.crossings.repeated(sweeps))


class Matchings(NamedTuple):
    classes: Indices
    gaps: Floats
    is_light: Flags
    """Whether the whole shot is explained by no more faults than the code can correct."""
    starts: Indices
    """(shots + 1,): where each shot's edges lie in `corrections`."""
    corrections: Indices


class Matcher(NamedTuple):
    """Scratch space."""

    flood: Flood
    walks: Walks
    defects: Indices
    odd: Flags
    lanes: Indices
    """The shot in each."""
    odds: Floats
    """(edges,): the total odds, which are the graph's between shots."""
    changed: Indices
    """The edges whose odds differ."""


def terrain_of(graph: Graph, model: ComponentModel) -> Terrain:
    crossings = crossings_of(graph)
    weights = weights_of(graph.priors.total)
    nodes = np.argsort(graph.detectors).astype(np.int32)
    matched = as_words(np.packbits(nodes >= graph.basis_nodes[1], bitorder="little")[None])[0]
    distance = round(lightest_crossing(crossings, np.ones_like(weights)))
    edges = np.append(np.argsort(graph.components), NO_COMPONENT).astype(np.int32)[model.components]
    lightest = lightest_crossing(crossings, weights)
    return Terrain(crossings, weights, nodes, matched, lightest, (distance - 1) // 2, edges)


def weights_of(odds: Floats) -> Floats:
    return np.asarray(-np.log(np.minimum(odds, 1)), np.float32)


def new_matcher(graph: Graph, terrain: Terrain, room: int) -> Matcher:
    flood = new_flood(graph, room)
    flood.weights[:] = 2 * np.rint(terrain.weights * (TICKS_PER_NAT // 2))
    return Matcher(
        flood=flood,
        walks=new_walks(terrain.crossings, terrain.weights),
        defects=np.zeros(len(graph.detectors), np.int32),
        odd=np.zeros(len(graph.ends), bool),
        lanes=np.zeros(LANES_16, np.int64),
        odds=graph.priors.total.copy(),
        changed=np.zeros(terrain.edges.size + 1, np.uint32),
    )


def match_all(graph: Graph, terrain: Terrain, matcher: Matcher, shots: Shots, *, with_gaps: bool = True) -> Matchings:
    count = len(shots.events)
    out = Matchings(
        classes=np.zeros(count, np.uint64),
        gaps=np.zeros(count, np.float32),
        is_light=np.zeros(count, bool),
        starts=np.zeros(count + 1, np.int64),
        corrections=np.empty(len(graph.ends) + 16 * count, np.int32),
    )
    done = 0
    while (done := _match_from(graph, terrain, matcher, shots, with_gaps, out, done)) < count:
        out = out._replace(corrections=np.concatenate([out.corrections, np.empty_like(out.corrections)]))
    return out


@stage
def _match_from(
    graph: Graph, terrain: Terrain, matcher: Matcher, shots: Shots, with_gaps: bool, out: Matchings, shot: int
) -> int:
    """Until `out` is full. Returns the first shot that is not done."""
    filled = int64(0)
    while shot < len(shots.events) and out.starts[shot] + len(graph.ends) <= len(out.corrections):
        changed = _reweight(graph, terrain, matcher, shots.changes, shot, filled if with_gaps else int64(-1))
        edges = out.corrections[out.starts[shot] :]
        edges = edges[: match_shot(terrain, matcher, shots.events, shot, edges)]
        out.starts[shot + 1] = out.starts[shot] + len(edges)
        for edge in matcher.changed[:changed]:
            matcher.odds[edge] = graph.priors.total[edge]
            matcher.flood.weights[edge] = 2 * int64(np.rint(terrain.weights[edge] * float32(TICKS_PER_NAT // 2)))
        weight = float32(0)
        for edge in edges:
            out.classes[shot] ^= graph.masks[unsigned(edge)]
            weight += terrain.weights[unsigned(edge)]
        # Another class needs a whole logical cycle, of which the correction can have paid for only so much.
        out.gaps[shot] = terrain.lightest - 2 * weight
        if with_gaps and (changed or (out.gaps[shot] < _WIDE_ENOUGH and len(edges))):
            out.is_light[shot] = not changed and _is_light(graph, terrain, shots.events, shot, edges)
            negate(matcher.walks, filled, edges)
            matcher.lanes[filled] = shot
            filled += 1
        shot += 1
        if filled == LANES_16:
            _bound_gaps(terrain, matcher, out, filled, len(shots.changes.errors) > 0)
            filled = int64(0)
    if filled:
        _bound_gaps(terrain, matcher, out, filled, len(shots.changes.errors) > 0)
    return shot


@inner
def match_shot(terrain: Terrain, matcher: Matcher, events: Indices, shot: int, out: Indices) -> int:
    """Under the flood's present weights. Writes the correction's edges, and returns their count."""
    count = 0
    for place in range(len(terrain.matched)):
        word = events[shot, place] & terrain.matched[place]
        while word:
            matcher.defects[count] = terrain.nodes[unsigned(64 * place + int64(trailing_zeros(word)))]
            count += 1
            word &= word - unsigned(1)
    return match(matcher.flood, matcher.defects[:count], matcher.odd, out) if count else 0


@inner
def _reweight(graph: Graph, terrain: Terrain, matcher: Matcher, changes: Changes, shot: int, lane: int) -> int:
    """Give the flood a shot's weights, and also a lane unless it is negative. Returns the count of edges changed."""
    count = 0
    for k in range(unsigned(changes.starts[shot]), unsigned(changes.stops[shot])):
        mechanism = unsigned(changes.errors[k])
        rise = odds_of(changes.priors[k]) - graph.priors.mechanisms[mechanism]
        for place in range(terrain.edges.shape[1]):
            edge = terrain.edges[mechanism, place]
            if edge != NO_COMPONENT:
                matcher.changed[unsigned(count)] = edge
                count += matcher.odds[unsigned(edge)] == graph.priors.total[unsigned(edge)]
                matcher.odds[unsigned(edge)] += rise
    for edge in matcher.changed[:count]:
        weight = -math.log(min(max(matcher.odds[edge], float32(LEAST_ODDS)), float32(1)))
        matcher.flood.weights[edge] = 2 * int64(weight * float32(TICKS_PER_NAT // 2) + float32(0.5))
        if lane >= 0:
            matcher.walks.costs[edge, unsigned(lane)] = int64(weight * float32(STEPS_PER_NAT) + float32(0.5))
    return count


@inner
def _bound_gaps(terrain: Terrain, matcher: Matcher, out: Matchings, lanes: int, are_changed: bool) -> None:
    sweep(terrain.crossings, matcher.walks)
    for lane in range(lanes):
        shot = matcher.lanes[lane]
        out.gaps[shot] = gap_in(matcher.walks, lane)
        negate(matcher.walks, lane, out.corrections[out.starts[shot] : out.starts[shot + 1]])
    for edge in range(len(terrain.weights) if are_changed else 0):
        store(matcher.walks.costs, (edge,), np.rint(terrain.weights[edge] * float32(STEPS_PER_NAT)))


@inner
def _is_light(graph: Graph, terrain: Terrain, events: Indices, shot: int, edges: Indices) -> bool:
    """An edge's fault may explain defects of the other basis too. Each further fault explains at most two."""
    if len(edges) > terrain.correctable:
        return False
    unexplained = 0
    for place in range(len(terrain.matched)):
        word = events[shot, place] & ~terrain.matched[place]
        while word:
            unexplained += 1
            word &= word - unsigned(1)
    for edge in edges:
        most = 0
        for link in range(graph.priors.starts[edge], graph.priors.starts[edge + 1]):
            first, second = graph.ends[graph.priors.partners[link]]
            if first < graph.basis_nodes[1] and bit_at(events, shot, graph.detectors[first]):
                is_lone = second == len(graph.detectors)
                most = max(most, 1 if is_lone else 2 * bit_at(events, shot, graph.detectors[second]))
        unexplained -= most
    return bool(len(edges) + (max(unexplained, 0) + 1) // 2 <= terrain.correctable)
