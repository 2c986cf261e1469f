"""What a search shows about itself: the signs from which the forecast tells that it may have missed a class.

They are weights, beliefs and counts, of the observables' basis unless stated. None is the size of the model.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from toric_dist.circuits.model.components import NEAR
from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, claim, free
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64, unsigned
from toric_dist.support.lanes import aligned_lanes, exp, load, spread, store

DIAGNOSTIC = np.dtype(
    [
        (name, np.float32)
        for name in (
            "surprise",  # minus the log probability that the beliefs gave the correction's components
            "local_surprise",  # the same, of the neighbourhood where it is highest
            "weight",  # of the correction, under the shot's priors
            "discount",  # how much lighter those make it than the model's do
            "local_weight",  # of its heaviest neighbourhood
            "crowding",  # the sum over its components of their weight times that of their neighbours
            "hidden",  # detectors that it flips twice, as inside a chain
            "indecision",  # the sum of p(1 - p) over all beliefs
            "votes",  # how often the members found the correction
            "cycles",  # by which their candidates differ from it
            "longest",  # the weight of all components in the longest of those
            "components",  # of the correction
            "faults",  # that they make up with those of the other basis
            "other_indecision",  # as above, of the other basis
            "fewest",  # components that any correction has at least
            "unmet_rivals",  # the odds of those that listed logical operators give, and that the search did not meet
            "whole_weight",  # of the correction in both bases, as if no components were partners
        )
    ]
)


class Surroundings(NamedTuple):
    """Two components are *neighbours* if they share a detector, or a third one joins them."""

    starts: Indices
    adjacent: Indices
    """Node v shares a component with `adjacent[starts[v] : starts[v + 1]]`, itself included."""
    indecision: Floats
    """(2, lanes), by basis."""
    surprises: Floats
    weights: Floats
    marks: Indices
    """The last three are by a component's place in the correction."""


def surroundings_of(graph: Hypergraph) -> Surroundings:
    count = len(graph.components)
    entries = np.ones(len(graph.component_nodes), bool), graph.component_nodes, graph.component_starts
    incidence = scipy.sparse.csr_array(entries, (count, len(graph.detectors)))
    adjacency = (incidence.T @ incidence).tocsr()
    return Surroundings(
        starts=adjacency.indptr.astype(np.uint32),
        adjacent=adjacency.indices.astype(np.uint32),
        indecision=aligned_lanes((2,), np.float32),
        surprises=np.zeros(count + 1, np.float32),
        weights=np.zeros(count + 1, np.float32),
        marks=np.zeros(count + 1, np.int32),
    )


@called
def measure_indecision(graph: Hypergraph, beliefs: Beliefs, around: Surroundings) -> None:
    """For all lanes at once."""
    for basis in range(2):
        total = spread(0.0)
        for component in range(unsigned(graph.basis_components[basis]), unsigned(graph.basis_components[basis + 1])):
            odds = exp(load(beliefs.log_odds, (component,)))
            total = total + odds / ((1 + odds) * (1 + odds))
        store(around.indecision, (basis,), total)


@called
def diagnose(
    graph: Hypergraph,
    beliefs: Beliefs,
    work: Recombination,
    candidates: Pool,
    around: Surroundings,
    lanes: range,
    out: Array,
) -> None:
    """Fill what branching has not of `out[0]`, for the shot in these lanes."""
    signs = out[0]
    correction = work.correction[1, : work.lengths[1]]
    for lane in lanes:
        signs.other_indecision += around.indecision[0, lane] / len(lanes)
        signs.indecision += around.indecision[1, lane] / len(lanes)
    for place, component in enumerate(correction):
        surprise = float32(0)
        for lane in lanes:
            surprise += math.log1p(math.exp(-beliefs.log_odds[component, lane])) / len(lanes)
        around.surprises[place] = surprise
        around.weights[place] = _own_weight(graph, beliefs, component, lanes.start)
        around.marks[place] = -1
        claim(graph, work, correction[place : place + 1], place)
    for place, component in enumerate(correction):
        if graph.standings[component] <= NEAR:
            _add_neighbourhood(graph, beliefs, work, around, lanes.start, place, signs)
    free(graph, work, correction)

    for basis in range(2):
        for component in work.correction[basis, : work.lengths[basis]]:
            signs.whole_weight -= math.log(work.lone_odds[component])
    signs.votes = _votes(graph, correction, candidates)
    cycles = work.cycles[1]
    signs.cycles = cycles.counts[ENTRIES]
    for cycle in cycles.entries[: cycles.counts[ENTRIES]]:
        weight = float32(0)
        for component in cycles.components[cycle.start : cycle.stop]:
            weight += _own_weight(graph, beliefs, component, lanes.start)
        signs.longest = max(signs.longest, weight)


@inner
def _own_weight(graph: Hypergraph, beliefs: Beliefs, component: int, lane: int) -> float:
    odds = beliefs.priors.total[component, lane]
    if odds == graph.priors.total[component]:
        return float(graph.weights[component])
    return max(float32(0), -math.log(odds))


@inner
def _add_neighbourhood(
    graph: Hypergraph,
    beliefs: Beliefs,
    work: Recombination,
    around: Surroundings,
    lane: int,
    place: int,
    signs: np.record,
) -> None:
    """Each detector of the correction is owned by the place of one of its components."""
    component = work.correction[1, place]
    own_weight = around.weights[place]
    weight, surprise = own_weight, around.surprises[place]
    around.marks[place] = place
    for node in graph.component_nodes[graph.component_starts[component] : graph.component_starts[component + 1]]:
        signs.hidden += (1 - beliefs.defects[node, lane]) / 2
        for other in around.adjacent[around.starts[node] : around.starts[node + 1]]:
            neighbour = int64(work.owners[other])
            if neighbour >= 0 and around.marks[neighbour] != place:
                around.marks[neighbour] = place
                weight += around.weights[neighbour]
                surprise += around.surprises[neighbour]
    signs.surprise += around.surprises[place]
    signs.weight += own_weight
    signs.discount += graph.weights[component] - own_weight
    signs.crowding += own_weight * (weight - own_weight)
    signs.local_surprise = max(signs.local_surprise, surprise)
    signs.local_weight = max(signs.local_weight, weight)


@inner
def _votes(graph: Hypergraph, correction: Indices, candidates: Pool) -> int:
    key = unsigned(0)
    for component in correction:
        key ^= graph.keys[component]
    for candidate in candidates.entries[: candidates.counts[ENTRIES]]:
        if candidate.key == key:
            return int64(candidate.votes)
    return 0
