"""Match the observables' own layers, and bound the gap. Most shots need nothing more."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.evidence import Evidence, has_fired, raised
from toric_dist.circuits.errors.graph import Graph
from toric_dist.circuits.errors.words import as_words
from toric_dist.circuits.matching.blossom import match
from toric_dist.circuits.matching.crossings import Crossings, crossings_of
from toric_dist.circuits.matching.flood import TICKS_PER_NAT, Flood, new_flood
from toric_dist.circuits.matching.gaps import STEPS_PER_NAT, Walks, gap_in, lightest_crossing, negate, new_walks, sweep
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, trailing_zeros, unsigned
from toric_dist.support.lanes import LANES_16

_WIDE_ENOUGH = 24.0  # a gap that needs no closer look


class Terrain(NamedTuple):
    """What the first stage knows of a graph."""

    crossings: Crossings
    weights: Floats
    nodes: Indices
    """(detectors,): each one's node."""
    matched: Indices
    """(words,): the detectors of the observables' layers."""
    lightest: float
    """The weight of the lightest logical cycle."""
    correctable: int
    """Faults: less than half of the distance."""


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


def terrain_of(graph: Graph, sweeps: int = 1) -> Terrain:
    """The search for a gap runs through its schedule `sweeps` times."""
    crossings = crossings_of(graph).repeated(sweeps)
    weights = weights_of(graph.prior_odds)
    nodes = np.argsort(graph.detectors).astype(np.int32)
    matched = as_words(np.packbits(nodes >= graph.layer_nodes[1], bitorder="little")[None])[0]
    distance = round(lightest_crossing(crossings, np.ones_like(weights)))
    return Terrain(crossings, weights, nodes, matched, lightest_crossing(crossings, weights), (distance - 1) // 2)


def weights_of(odds: Floats) -> Floats:
    return np.asarray(-np.log(np.minimum(odds, 1)), np.float32)


def new_matcher(graph: Graph, terrain: Terrain, room: int) -> Matcher:
    flood = new_flood(graph, room)
    flood.weights[:] = 2 * np.round(terrain.weights * (TICKS_PER_NAT // 2))
    return Matcher(
        flood=flood,
        walks=new_walks(terrain.crossings, terrain.weights),
        defects=np.zeros(len(graph.detectors), np.int32),
        odd=np.zeros(len(graph.ends), bool),
        lanes=np.zeros(LANES_16, np.int64),
    )


def match_all(
    graph: Graph, terrain: Terrain, matcher: Matcher, evidence: Evidence, *, with_gaps: bool = True
) -> Matchings:
    shots = len(evidence.events)
    room = len(graph.ends) + 16 * shots
    out = Matchings(
        classes=np.zeros(shots, np.uint64),
        gaps=np.zeros(shots, np.float32),
        is_light=np.zeros(shots, bool),
        starts=np.zeros(shots + 1, np.int64),
        corrections=np.empty(room, np.int32),
    )
    done = 0
    while (done := _match_from(graph, terrain, matcher, evidence, with_gaps, out, done)) < shots:
        out = out._replace(corrections=np.concatenate([out.corrections, np.empty_like(out.corrections)]))
    if len(evidence.soft_parts):
        _restore_weights(terrain, matcher, evidence.soft_parts)
    return out


def _restore_weights(terrain: Terrain, matcher: Matcher, edges: Indices) -> None:
    matcher.flood.weights[edges] = 2 * np.round(terrain.weights[edges] * (TICKS_PER_NAT // 2))
    matcher.walks.costs[edges] = np.round(terrain.weights[edges, None] * STEPS_PER_NAT)


@stage
def _match_from(
    graph: Graph, terrain: Terrain, matcher: Matcher, evidence: Evidence, with_gaps: bool, out: Matchings, shot: int
) -> int:
    """Until `out` is full. Returns the first shot that is not done."""
    is_soft = len(evidence.soft_parts) > 0
    filled = int64(0)
    while shot < len(evidence.events) and out.starts[shot] + len(graph.ends) <= len(out.corrections):
        _soften(graph, matcher, evidence, shot, filled)
        edges = out.corrections[out.starts[shot] :]
        edges = edges[: match_shot(terrain, matcher, evidence.events, shot, edges)]
        out.starts[shot + 1] = out.starts[shot] + len(edges)
        weight = float32(0)
        for edge in edges:
            out.classes[shot] ^= graph.masks[unsigned(edge)]
            weight += terrain.weights[unsigned(edge)]
        # Another class needs a whole logical cycle, of which the correction can have paid for only so much.
        out.gaps[shot] = terrain.lightest - 2 * weight
        if with_gaps and (is_soft or (out.gaps[shot] < _WIDE_ENOUGH and len(edges))):
            out.is_light[shot] = not is_soft and _is_light(graph, terrain, evidence.events, shot, edges)
            negate(matcher.walks, filled, edges)
            matcher.lanes[filled] = shot
            filled += 1
        shot += 1
        if filled == LANES_16:
            _bound_gaps(terrain, matcher, out, filled)
            filled = int64(0)
    if filled:
        _bound_gaps(terrain, matcher, out, filled)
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
def _soften(graph: Graph, matcher: Matcher, evidence: Evidence, shot: int, lane: int) -> None:
    for k, edge in enumerate(evidence.soft_parts):
        weight = -math.log(min(raised(graph.prior_odds[edge], evidence.soft_chances[shot, k]), float32(1)))
        matcher.flood.weights[edge] = 2 * int64(weight * (TICKS_PER_NAT // 2))
        matcher.walks.costs[edge, lane] = int64(weight * STEPS_PER_NAT)


@inner
def _bound_gaps(terrain: Terrain, matcher: Matcher, out: Matchings, lanes: int) -> None:
    sweep(terrain.crossings, matcher.walks)
    for lane in range(lanes):
        shot = matcher.lanes[lane]
        out.gaps[shot] = gap_in(matcher.walks, lane)
        negate(matcher.walks, lane, out.corrections[out.starts[shot] : out.starts[shot + 1]])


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
        for link in range(graph.link_starts[edge], graph.link_starts[edge + 1]):
            first, second = graph.ends[graph.link_edges[graph.next_links[link]]]
            if first < graph.layer_nodes[1] and has_fired(events, shot, graph.detectors[first]):
                is_lone = second == len(graph.detectors)
                most = max(most, 1 if is_lone else 2 * has_fired(events, shot, graph.detectors[second]))
        unexplained -= most
    return bool(len(edges) + (max(unexplained, 0) + 1) // 2 <= terrain.correctable)
