"""How often each mechanism struck in recorded shots, as belief propagation has it."""

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.matching.beliefs import (
    EdgeBeliefs,
    exchange,
    forget,
    from_ends,
    from_mechanism,
    new_beliefs,
    unpack,
)
from toric_dist.circuits.solvers.matching.graph import Graph, graph_of
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.compiled import int64, stage
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, load, store
from toric_dist.support.words import as_words

_ROUNDS = 4
_SWEEPS = 2


def expected_shares(model: ComponentModel, events: Bits) -> Floats:
    """(mechanisms,): the mean of each one's posterior over these bit-packed shots, in whole sets of lanes."""
    graph = graph_of(model)
    of_edges = aligned_lanes((len(graph.ends),), np.float32)
    of_links = aligned_lanes((len(graph.priors.linked),), np.float32)
    shots = len(events) // LANES_32 * LANES_32
    _add_posteriors(graph, new_beliefs(graph), Shots.plain(as_words(events[:shots])), of_edges, of_links)
    return np.asarray(np.append(of_links.sum(axis=1), of_edges.sum(axis=1)[::-1])[graph.priors.places] / shots)


@stage
def _add_posteriors(graph: Graph, beliefs: EdgeBeliefs, shots: Shots, of_edges: Floats, of_links: Floats) -> None:
    for first in range(0, len(shots.events), LANES_32):
        for lane in range(LANES_32):
            unpack(graph, shots, first + lane, beliefs, lane)
        forget(beliefs)
        for _ in range(_ROUNDS):
            for basis in range(len(graph.basis_edges) - 1):
                exchange(graph, beliefs, basis, int64(_SWEEPS))
        for link in range(len(of_links)):
            odds = from_mechanism(graph, beliefs, link) * load(beliefs.to_mechanisms, (link,))
            store(of_links, (link,), load(of_links, (link,)) + odds / (1 + odds))
        for edge in range(len(of_edges)):
            lone = graph.priors.lone[edge]
            field = load(beliefs.fields, (edge,))
            others = clip((field - lone) / clip(1 - field * lone, 1e-3, 1), 0, 1e6)
            ends = from_ends(beliefs, edge)
            odds = lone * (ends + others) / (1 + ends * others)
            store(of_edges, (edge,), load(of_edges, (edge,)) + odds / (1 + odds))
