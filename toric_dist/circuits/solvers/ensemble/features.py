"""What a scorer sees of each component of a logical cycle. It is trained only on a device's own shots."""

import math

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import HISTORY, Beliefs
from toric_dist.circuits.solvers.ensemble.correction import Correction
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of, nodes_of
from toric_dist.circuits.solvers.ensemble.logicals import FOUND, Rivals
from toric_dist.circuits.solvers.weighing.proposals import SIGN, WEIGHT, scaled_log
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import called, float32, inner, unsigned

_OF_LOGICAL, _OF_COMPONENT, _OF_NEIGHBOURS = 2, 12, 22


@called
def describe(
    graph: Hypergraph, beliefs: Beliefs, lane: int, correction: Correction, rivals: Rivals, members: int, out: Floats
) -> None:
    """From the shot's first look, which had this lane."""
    for index, logical in enumerate(rivals.logicals[: rivals.counts[FOUND]]):
        surplus, size = logical.cost, logical.stop - logical.start
        for place in range(logical.start, logical.stop):
            component, row = rivals.components[place], out[place]
            row[:] = 0
            row[SIGN] = -1 if correction.taken[component] else 1
            row[WEIGHT] = -math.log(beliefs.fields[component, lane])
            surplus -= row[SIGN] * row[WEIGHT]
            _describe_logical(logical, rivals.logicals[0], index, members, row[_OF_LOGICAL:])
            row[_OF_COMPONENT - 1] = scaled_log(beliefs.fields[component, lane])
            _describe_component(beliefs, lane, correction, component, row[_OF_COMPONENT:])
            _describe_neighbours(graph, beliefs, lane, correction, component, row[_OF_NEIGHBOURS:])
        # The signed weights add up to the cost, so that a new network starts level with the control.
        for row in out[logical.start : logical.stop]:
            row[WEIGHT] += row[SIGN] * surplus / size


@inner
def _describe_logical(logical: np.record, first: np.record, index: int, members: int, out: Floats) -> None:
    """A column keeps its meaning for as long as stored models have weights for it, so some stay empty."""
    out[0] = min(logical.cost, 20) / 4
    out[1] = min(logical.cost - first.cost, 10) / 4
    out[2] = index > 0
    out[6] = min(logical.members / members, 1)
    out[7] = math.log(min(members, 64)) / 2 - 1
    out[8] = 8 / (logical.stop - logical.start) - 1


@inner
def _describe_component(beliefs: Beliefs, lane: int, correction: Correction, component: int, out: Floats) -> None:
    lowest, highest = float32(math.inf), float32(-math.inf)
    for round_ in range(HISTORY):
        belief = min(max(beliefs.history[round_, component, lane], float32(-16)), float32(4)) / 4
        lowest, highest = min(lowest, belief), max(highest, belief)
        out[0] += belief / HISTORY
        out[1] += (belief > 0) / HISTORY
    out[2] = out[6] = scaled_log(beliefs.fields[component, lane])
    out[3], out[4], out[5] = lowest, highest, out[0] / 2
    out[7] = min(scaled_log(beliefs.odds[component, lane]), 3)
    out[8] = scaled_log(correction.total[component])
    out[9] = scaled_log(correction.lone[component])


@inner
def _describe_neighbours(
    graph: Hypergraph, beliefs: Beliefs, lane: int, correction: Correction, component: int, out: Floats
) -> None:
    """Of the components that share a detector with this one, or a mechanism."""
    nodes = nodes_of(graph, component)
    lit = taken = plausible = likely = field = partnered = float32(0)
    for node in nodes:
        lit += beliefs.defects[node, lane]
        for other in graph.node_components[graph.node_starts[node] : graph.node_starts[node + 1]]:
            if unsigned(other) != unsigned(component):
                taken += correction.taken[other]
                plausible += beliefs.odds[other, lane] > math.exp(-4)
                likely += min(beliefs.odds[other, lane], 1)
                field += min(beliefs.fields[other, lane], 1)
    for link in links_of(graph, component):
        partnered += correction.taken[graph.priors.partners[link]]
    out[0] = len(nodes) / 2 - 1.5
    out[1] = lit - 1
    out[2] = lit / len(nodes)
    out[3] = taken / len(nodes)
    out[4] = math.log1p(plausible / len(nodes))
    out[5] = scaled_log(likely)
    out[6] = scaled_log(field)
    out[7] = partnered
