"""What a shot's defects say about the edges of the other basis, at a cost that follows the defects.

An error with an edge in each basis counts for much more where its other edge has defects, and for little elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.odds import LEAST_ODDS, Priors, odds_of
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import boolean, called, float32, int64, trailing_zeros, unsigned
from toric_dist.support.words import bit_at, word_of


class Hints(NamedTuple):
    detectors: Indices
    """(words,): those with an edge that shares an error with a matched edge."""
    quiet: float
    """The share of its odds that an error with several edges keeps, far from any defect."""
    beside: float
    """An edge between two defects is taken as certain. With one, it has this times the root of its odds."""

    @classmethod
    def none(cls) -> "Hints":
        return cls(np.zeros(0, np.uint64), float32(1), float32(0))

    @classmethod
    def of(cls, graph: Graph, quiet: float, beside: float) -> "Hints":
        priors, boundary = graph.priors, len(graph.detectors)
        owners = np.repeat(np.arange(len(graph.ends)), np.diff(priors.starts))
        nodes = np.setdiff1d(graph.ends[owners[priors.partners >= graph.basis_edges[1]]], boundary)
        return cls(word_of(graph.detectors[nodes], boundary)[0], float32(quiet), float32(beside))


class ShotOdds(NamedTuple):
    """Scratch space, which holds the graph's own between shots."""

    matched: Floats
    """(edges + 1,): those by which a shot is matched."""
    total: Floats
    linked: Floats
    """As in `Priors`."""


@called
def take_hints(
    graph: Graph, hints: Hints, nodes: Indices, shots: Shots, shot: int, odds: ShotOdds, usual: Floats, out: Indices
) -> int:
    """Raise the odds of matched edges above the `usual` ones. Writes those edges, and returns their count."""
    priors, count, first_matched = graph.priors, unsigned(0), unsigned(graph.basis_edges[1])
    _change(priors, shots.changes, shot, odds, boolean(False))
    for place in range(len(hints.detectors)):
        word = shots.events[shot, place] & hints.detectors[place]
        while word:
            node = unsigned(nodes[unsigned(64 * place + int64(trailing_zeros(word)))])
            word &= word - unsigned(1)
            for half_edge in range(unsigned(graph.node_starts[node]), unsigned(graph.node_starts[node + unsigned(1)])):
                edge, far = unsigned(graph.half_edges[half_edge] >> 1), unsigned(graph.neighbours[half_edge])
                is_paired = far == len(graph.detectors) or bit_at(shots.events, shot, graph.detectors[far]) != 0
                total = max(odds.total[edge], float32(LEAST_ODDS))
                factor = float32(0.5) / total if is_paired else hints.beside / math.sqrt(total)  # half from each end
                for link in range(unsigned(priors.starts[edge]), unsigned(priors.starts[edge + unsigned(1)])):
                    partner = out[count] = priors.partners[link]
                    before = odds.matched[partner]
                    odds.matched[partner] += factor * odds.linked[link] * float32(partner >= first_matched)
                    count += unsigned((before == usual[partner]) & (odds.matched[partner] > before))
    _change(priors, shots.changes, shot, odds, boolean(True))
    return int64(count)


@called
def _change(priors: Priors, changes: Changes, shot: int, odds: ShotOdds, undoes: bool) -> None:
    for k in range(changes.starts[shot], changes.stops[shot]):
        new, first = odds_of(changes.priors[k]), int64(priors.places[changes.errors[k]])
        link = first
        while True:
            edge = int64(priors.partners[link]) if first >= 0 else -1 - first
            changed = odds.total[edge] + new - priors.mechanisms[changes.errors[k]]
            odds.total[edge] = priors.total[edge] if undoes else changed
            if first >= 0:
                odds.linked[link] = priors.linked[link] if undoes else new
                link = int64(priors.rings[link])
            if link == first:
                break
