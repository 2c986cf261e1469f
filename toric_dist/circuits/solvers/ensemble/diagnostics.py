"""What a search shows about itself: the signs from which the forecast tells that it may have missed a class.

They are weights, beliefs and counts, of the observables' basis unless stated. None is the size of the model, and none
is the guide's opinion, so the forecast holds for any guide.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from toric_dist.circuits.model.components import NEAR
from toric_dist.circuits.solvers.ensemble.beliefs import HISTORY, Beliefs
from toric_dist.circuits.solvers.ensemble.correction import Correction, claim, faults_in, free, own_part, whole
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, nodes_of
from toric_dist.circuits.solvers.ensemble.region import OUTSIDE, Region
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64

_SIGNS = (
    "stage",  # 0 is the first look
    "surprise",  # minus the log probability that the first look gave the correction's components
    "local_surprise",  # the same, of the neighbourhood where it is highest
    "early_surprise",  # the same, of its first round alone
    "late_surprise",  # and of its last
    "dissent",  # minus the logarithm of the share of this stage's members that took them
    "local_dissent",
    "weight",  # of the correction, under the shot's priors
    "discount",  # how much lighter those make it than the model's do
    "local_weight",  # of its heaviest neighbourhood
    "crowding",  # the sum over its components of their weight times that of their neighbours
    "hidden",  # detectors that it flips twice, as inside a chain
    "indecision",  # the sum of p(1 - p) over the first look's beliefs
    "other_indecision",  # the same, of the other basis
    "local_indecision",  # the same, at the detectors of the neighbourhood where it is highest
    "agreement",  # the share of this stage's members that were in the chosen class
    "progress",  # the log odds that this stage gained
    "has_turned",  # whether it changed the chosen class
    "components",  # of the correction
    "faults",  # that they make up with those of the other basis
    "fewest",  # components that any correction has at least
    "unmet_rivals",  # the odds of those that listed logical operators give, and that are too faint to keep
    "whole_weight",  # of the correction in both bases, as if no components were partners
    "rivals",  # logical cycles
    "known",  # the failure probability among the classes that they lead to
    "operator",  # the weight of the lightest logical operator; 0 if that says little of the model
    "is_thorough",  # whether it is telling that an operator is not listed
    "work",  # of this stage, in messages, or their worth in time
    "gain",  # that the forecast expects from further stages
)
DIAGNOSTIC = np.dtype([*((name, np.float64) for name in _SIGNS), ("chosen", np.uint64)])
_WEIGHT, _SURPRISE, _EARLY, _LATE, _DISSENT, _INDECISION, _COLUMNS = range(7)


class Surroundings(NamedTuple):
    """Two components are *neighbours* if they share a detector, or a third one joins them."""

    starts: Indices
    adjacent: Indices
    """Node v shares a component with `adjacent[starts[v] : starts[v + 1]]`, itself included."""
    own: Floats
    """(components + 1, columns): each one's weight, surprises, dissent and indecision; and then a neighbourhood's."""
    marks: Indices
    """The last two are by a component's place in the correction."""


def surroundings_of(graph: Hypergraph) -> Surroundings:
    count = len(graph.components)
    entries = np.ones(len(graph.component_nodes), bool), graph.component_nodes, graph.component_starts
    incidence = scipy.sparse.csr_array(entries, (count, len(graph.detectors)))
    adjacency = (incidence.T @ incidence).tocsr()
    return Surroundings(
        starts=adjacency.indptr.astype(np.uint32),
        adjacent=adjacency.indices.astype(np.uint32),
        own=np.zeros((count + 1, _COLUMNS), np.float32),
        marks=np.zeros(count + 1, np.int32),
    )


@called
def diagnose(
    graph: Hypergraph,
    beliefs: Beliefs,
    lane: int,
    correction: Correction,
    region: Region,
    members: int,
    around: Surroundings,
    signs: np.record,
) -> None:
    """Fill in the signs of the correction. The first look had this lane, and the region so many `members`."""
    components = own_part(correction)
    for place, component in enumerate(components):
        own = around.own[place]
        own[_WEIGHT] = max(0, -math.log(correction.total[component]))
        own[_SURPRISE] = own[_EARLY] = own[_DISSENT] = own[_INDECISION] = 0
        for round_ in range(HISTORY):
            own[_LATE] = math.log(float32(1) + math.exp(-beliefs.history[round_, component, lane]))
            own[_SURPRISE if round_ else _EARLY] += own[_LATE] / (HISTORY - 1 if round_ else 1)
        if members and region.places[component] != OUTSIDE:
            own[_DISSENT] = math.log((members + 0.5) / (region.votes[region.places[component]] + 0.5))
        for node in nodes_of(graph, component):
            own[_INDECISION] += beliefs.indecision[node, lane]
        around.marks[place] = -1
        claim(graph, correction, components[place : place + 1], place)
    for place, component in enumerate(components):
        if graph.standings[component] <= NEAR:
            _add_neighbourhood(graph, beliefs, lane, correction, around, place, signs)
    free(graph, correction, components)

    for node in range(graph.basis_nodes[2]):
        is_own = node >= graph.basis_nodes[1]
        signs.indecision += beliefs.indecision[node, lane] * is_own
        signs.other_indecision += beliefs.indecision[node, lane] * (not is_own)
    signs.components, signs.faults = len(components), faults_in(graph, correction)
    for component in whole(correction):
        signs.whole_weight -= math.log(correction.lone[component])


@inner
def _add_neighbourhood(
    graph: Hypergraph,
    beliefs: Beliefs,
    lane: int,
    correction: Correction,
    around: Surroundings,
    place: int,
    signs: np.record,
) -> None:
    """Each detector of the correction is owned by the place of one of its components."""
    component, own, local = correction.components[place], around.own[place], around.own[len(around.own) - 1]
    for column in range(_COLUMNS):
        local[column] = own[column]
    around.marks[place] = place
    for node in nodes_of(graph, component):
        signs.hidden += (1 - beliefs.defects[node, lane]) / 2
        for other in around.adjacent[around.starts[node] : around.starts[node + 1]]:
            neighbour = int64(correction.owners[other])
            if neighbour >= 0 and around.marks[neighbour] != place:
                around.marks[neighbour] = place
                for column in range(_COLUMNS):
                    local[column] += around.own[neighbour, column]
    signs.surprise += own[_SURPRISE]
    signs.dissent += own[_DISSENT]
    signs.weight += own[_WEIGHT]
    signs.discount += graph.weights[component] - own[_WEIGHT]
    signs.crowding += own[_WEIGHT] * (local[_WEIGHT] - own[_WEIGHT])
    signs.local_surprise = max(signs.local_surprise, local[_SURPRISE])
    signs.early_surprise = max(signs.early_surprise, local[_EARLY])
    signs.late_surprise = max(signs.late_surprise, local[_LATE])
    signs.local_dissent = max(signs.local_dissent, local[_DISSENT])
    signs.local_weight = max(signs.local_weight, local[_WEIGHT])
    signs.local_indecision = max(signs.local_indecision, local[_INDECISION])
