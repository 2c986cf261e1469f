"""The guide: a small network that reads the history of a component's beliefs, and ranks it for the search.

It ranks high those that would be needed if the first look had the wrong class. That sets the order in which components
enter a region, and weighs no correction. fits/guide.py fits it, and training/guide.py is its twin, which learns.
"""

import math

from toric_dist.circuits.solvers.ensemble.beliefs import HISTORY, Beliefs
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, nodes_of
from toric_dist.circuits.solvers.weighing.guide_weights import INPUTS, Guide
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import float32, inner, stage, unsigned
from toric_dist.support.lanes import greater, load, spread, total

_LEAST_INDECISION = 0.003


@inner
def read_inputs(graph: Hypergraph, beliefs: Beliefs, lane: int, component: int, out: Floats) -> None:
    """From a first look: the history, the field, the indecision nearby, and the shape."""
    for round_ in range(HISTORY):
        out[round_] = beliefs.history[round_, component, lane]
    indecision = float32(_LEAST_INDECISION)
    for node in nodes_of(graph, component):
        indecision += beliefs.indecision[node, lane]
    out[HISTORY], out[HISTORY + 1] = math.log(beliefs.fields[component, lane]), math.log(indecision)
    out[HISTORY + 2], out[HISTORY + 3] = graph.shapes[component, 0], graph.shapes[component, 1]


@stage
def read_all_inputs(graph: Hypergraph, beliefs: Beliefs, lane: int, components: Indices, out: Floats) -> None:
    for row, component in enumerate(components):
        read_inputs(graph, beliefs, lane, component, out[row])


@inner
def log_odds_by(guide: Guide, inputs: Floats) -> float:
    units, mean = load(guide.hidden, (INPUTS,)), float32(0)
    for place in range(unsigned(0), unsigned(INPUTS)):
        units = units + load(guide.hidden, (place,)) * inputs[place]
    for round_ in range(HISTORY):
        mean += inputs[round_] / float32(HISTORY)
    return mean + float32(total(greater(units, spread(0.0)) * load(guide.head, (0,))))
