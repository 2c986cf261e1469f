"""Match the observables' own bases, and bound the gap. Most shots need nothing more."""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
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
from toric_dist.circuits.solvers.matching.hints import Hints, ShotOdds, take_hints
from toric_dist.circuits.solvers.odds import LEAST_ODDS, odds_of
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, trailing_zeros, unsigned
from toric_dist.support.lanes import LANES_16, LANES_32, clip, load, log, store
from toric_dist.support.words import bit_at, word_of

_WIDE_ENOUGH = 24.0  # a gap that needs no closer look


class DecodingGraph(NamedTuple):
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
    """(mechanisms, most edges): each one's matched edges; and then the edge after the last, which stands for none."""
    ticks: Indices
    """(edges + 1,): the weights, as the flood counts them."""
    odds: Floats
    most_changed: int
    hints: Hints

    def repeated(self, sweeps: int) -> "DecodingGraph":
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

    def gaps_for(self, classes: Indices) -> Floats:
        """Where another class was found, the gap is below any."""
        return np.where(self.classes == classes, self.gaps, -np.inf)


class Matcher(NamedTuple):
    """Scratch space."""

    flood: Flood
    walks: Walks
    defects: Indices
    odd: Flags
    lanes: Indices
    """The shot in each."""
    odds: ShotOdds
    changed: Indices
    weights: Floats
    """The edges that a shot changes, some more than once, and their new weights."""


def decoding_graph_of(graph: Graph, model: ComponentModel) -> DecodingGraph:
    crossings = crossings_of(graph)
    weights = weights_of(graph.priors.total)
    nodes = np.argsort(graph.detectors).astype(np.int32)
    distance = round(lightest_crossing(crossings, np.ones_like(weights)))
    matched, edges = in_bases(graph, model, observed=True)
    return DecodingGraph(
        crossings=crossings,
        nodes=nodes,
        matched=matched,
        lightest=lightest_crossing(crossings, weights),
        correctable=(distance - 1) // 2,
        edges=edges,
        most_changed=model.components.size,
        hints=Hints.none(),
        **_weighted_by(graph.priors.total),
    )


def with_hints(graph: Graph, weighted: DecodingGraph, quiet: float, beside: float) -> DecodingGraph:
    odds = graph.priors.lone + np.float32(quiet) * (graph.priors.total - graph.priors.lone)
    hints, most_changed = Hints.of(graph, quiet, beside), weighted.most_changed + len(odds)
    return weighted._replace(hints=hints, most_changed=most_changed, **_weighted_by(odds))


def _weighted_by(odds: Floats) -> dict[str, Any]:
    weights = weights_of(odds)
    ticks = np.append(2 * np.rint(weights * (TICKS_PER_NAT // 2)), 0).astype(np.int32)
    return {"weights": weights, "ticks": ticks, "odds": np.append(odds, np.float32(1))}


def in_bases(graph: Graph, model: ComponentModel, *, observed: bool) -> tuple[Indices, Indices]:
    """A decoding graph's `matched` and `edges`: for the observables' bases, or for the other."""
    none = len(graph.ends)
    edges = np.append(np.argsort(graph.components), none)[model.components]
    edges = np.sort(np.where((edges >= graph.basis_edges[1]) == observed, edges, none), axis=1)
    width = (edges < none).sum(axis=1).max(initial=1)
    matched = word_of(np.flatnonzero((model.bases > 0) == observed), model.detectors)[0]
    return matched, edges[:, :width].astype(np.uint32)


def weights_of(odds: Floats) -> Floats:
    return np.asarray(-np.log(np.minimum(odds, 1)), np.float32)


def new_matcher(graph: Graph, weighted: DecodingGraph, room: int) -> Matcher:
    flood = new_flood(graph, room)
    flood.weights[:] = weighted.ticks
    return Matcher(
        flood=flood,
        walks=new_walks(weighted.crossings, weighted.weights),
        defects=np.zeros(len(graph.detectors), np.int32),
        odd=np.zeros(len(graph.ends), bool),
        lanes=np.zeros(LANES_16, np.int64),
        odds=ShotOdds(weighted.odds.copy(), graph.priors.total.copy(), graph.priors.linked.copy()),
        changed=np.zeros(weighted.most_changed + 1, np.uint32),
        weights=np.ones(weighted.most_changed + LANES_32, np.float32),
    )


def match_all(
    graph: Graph, weighted: DecodingGraph, matcher: Matcher, shots: Shots, *, with_gaps: bool = True
) -> Matchings:
    count = len(shots.events)
    out = Matchings(
        classes=np.zeros(count, np.uint64),
        gaps=np.zeros(count, np.float32),
        is_light=np.zeros(count, bool),
        starts=np.zeros(count + 1, np.int64),
        corrections=np.empty(len(graph.ends) + 16 * count, np.int32),
    )
    done = 0
    while (done := _match_from(graph, weighted, matcher, shots, with_gaps, out, done)) < count:
        out = out._replace(corrections=np.concatenate([out.corrections, np.empty_like(out.corrections)]))
    return out


@stage
def _match_from(
    graph: Graph, weighted: DecodingGraph, matcher: Matcher, shots: Shots, with_gaps: bool, out: Matchings, shot: int
) -> int:
    """Until `out` is full. Returns the first shot that is not done."""
    filled, are_changed = int64(0), len(shots.changes.errors) + len(weighted.hints.detectors) > 0
    while shot < len(shots.events) and out.starts[shot] + len(graph.ends) <= len(out.corrections):
        changed = _reweight(graph, weighted, matcher, shots, shot, filled if with_gaps else int64(-1))
        edges = out.corrections[out.starts[shot] :]
        edges = edges[: match_shot(weighted, matcher, shots.events, shot, edges)]
        out.starts[shot + 1] = out.starts[shot] + len(edges)
        for edge in matcher.changed[:changed]:
            matcher.odds.matched[edge] = weighted.odds[edge]
            matcher.flood.weights[edge] = weighted.ticks[edge]
        weight = float32(0)
        for edge in edges:
            out.classes[shot] ^= graph.masks[unsigned(edge)]
            weight += weighted.weights[unsigned(edge)]
        # Another class needs a whole logical cycle, of which the correction can have paid for only so much.
        out.gaps[shot] = weighted.lightest - 2 * weight
        if with_gaps and (changed or (out.gaps[shot] < _WIDE_ENOUGH and len(edges))):
            out.is_light[shot] = not changed and _is_light(graph, weighted, shots.events, shot, edges)
            negate(matcher.walks, filled, edges)
            matcher.lanes[filled] = shot
            filled += 1
        shot += 1
        if filled == LANES_16:
            _bound_gaps(weighted, matcher, out, filled, are_changed)
            filled = int64(0)
    if filled:
        _bound_gaps(weighted, matcher, out, filled, are_changed)
    return shot


@inner
def match_shot(weighted: DecodingGraph, matcher: Matcher, events: Indices, shot: int, out: Indices) -> int:
    """Under the flood's present weights. Writes the correction's edges, and returns their count."""
    count = 0
    for place in range(len(weighted.matched)):
        word = events[shot, place] & weighted.matched[place]
        while word:
            matcher.defects[count] = weighted.nodes[unsigned(64 * place + int64(trailing_zeros(word)))]
            count += 1
            word &= word - unsigned(1)
    return match(matcher.flood, matcher.defects[:count], matcher.odd, out) if count else 0


@inner
def _reweight(graph: Graph, weighted: DecodingGraph, matcher: Matcher, shots: Shots, shot: int, lane: int) -> int:
    """Give the flood a shot's weights, and also a lane unless it is negative. Returns the count of edges changed."""
    changes, hints, count = shots.changes, weighted.hints, unsigned(0)
    first, stop = unsigned(changes.starts[shot]), unsigned(changes.stops[shot])
    if len(hints.detectors):
        count += unsigned(
            take_hints(graph, hints, weighted.nodes, shots, shot, matcher.odds, weighted.odds, matcher.changed)
        )
    for place in range(unsigned(0), unsigned(weighted.edges.shape[1])):
        for k in range(first, stop):
            mechanism = unsigned(changes.errors[k])
            edge = matcher.changed[count] = weighted.edges[mechanism, place]
            share = hints.quiet if graph.priors.places[mechanism] >= 0 else float32(1)
            matcher.odds.matched[edge] += share * (odds_of(changes.priors[k]) - graph.priors.mechanisms[mechanism])
            count += unsigned(edge < len(graph.ends))
    for k in range(unsigned(0), count):
        matcher.weights[k] = matcher.odds.matched[matcher.changed[k]]
    for k in range(0, int64(count), LANES_32):
        store(matcher.weights, (k,), clip(0 - log(clip(load(matcher.weights, (k,)), LEAST_ODDS, 1)), 0, 100))
    for k in range(unsigned(0), count):
        edge, weight = matcher.changed[k], matcher.weights[k]
        matcher.flood.weights[edge] = 2 * np.int32(weight * float32(TICKS_PER_NAT // 2))
        if lane >= 0:
            matcher.walks.costs[edge, unsigned(lane)] = np.int32(weight * float32(STEPS_PER_NAT) + float32(0.5))
    return int64(count)


@inner
def _bound_gaps(weighted: DecodingGraph, matcher: Matcher, out: Matchings, lanes: int, are_changed: bool) -> None:
    sweep(weighted.crossings, matcher.walks)
    for lane in range(lanes):
        shot = matcher.lanes[lane]
        out.gaps[shot] = gap_in(matcher.walks, lane)
        negate(matcher.walks, lane, out.corrections[out.starts[shot] : out.starts[shot + 1]])
    for edge in range(len(weighted.weights) if are_changed else 0):
        store(matcher.walks.costs, (edge,), np.rint(weighted.weights[edge] * float32(STEPS_PER_NAT)))


@inner
def _is_light(graph: Graph, weighted: DecodingGraph, events: Indices, shot: int, edges: Indices) -> bool:
    """An edge's fault may explain defects of the other basis too. Each further fault explains at most two."""
    if len(edges) > weighted.correctable:
        return False
    unexplained = 0
    for place in range(len(weighted.matched)):
        word = events[shot, place] & ~weighted.matched[place]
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
    return bool(len(edges) + (max(unexplained, 0) + 1) // 2 <= weighted.correctable)
