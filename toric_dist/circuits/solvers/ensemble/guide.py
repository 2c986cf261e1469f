"""The guide: a small network that reads the history of a component's beliefs, and ranks it for the search.

It gives the log odds that the component is needed, if the first look has the wrong class. That sets the order in which
components enter the search, and weighs no correction.
 fits/guide.py fits it, and training/guide.py is its twin, which learns.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import safetensors.numpy

from toric_dist.circuits.solvers.ensemble.beliefs import HISTORY, Beliefs
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, nodes_of
from toric_dist.circuits.solvers.weighing.confidence import FITTED
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import float32, inner, stage, unsigned
from toric_dist.support.lanes import LANES_32, greater, load, spread, total

FILE = FITTED / "guide.safetensors"
INPUTS = HISTORY + 4
WIDTH = LANES_32


class Guide(NamedTuple):
    """One layer of rectified units, whose output is added to the mean of the history."""

    hidden: Floats
    """(INPUTS + 1, WIDTH), with the bias last."""
    head: Floats
    """(WIDTH,)."""


NO_GUIDE = Guide(np.zeros((INPUTS + 1, WIDTH), np.float32), np.zeros(WIDTH, np.float32))
"""The control, which ranks by that mean alone."""


@functools.cache
def fitted_guide() -> Guide:
    return Guide(**safetensors.numpy.load_file(FILE))


@stage
def read_inputs(graph: Hypergraph, beliefs: Beliefs, lane: int, components: Indices, out: Floats) -> None:
    """(components, INPUTS), from a first look: the history, the field, the indecision nearby, and the shape."""
    for row, component in enumerate(components):
        for round_ in range(HISTORY):
            out[row, round_] = beliefs.history[round_, component, lane]
        indecision = float32(0.003)
        for node in nodes_of(graph, component):
            indecision += beliefs.indecision[node, lane]
        out[row, HISTORY], out[row, HISTORY + 1] = math.log(beliefs.fields[component, lane]), math.log(indecision)
        out[row, HISTORY + 2], out[row, HISTORY + 3] = graph.shapes[component, 0], graph.shapes[component, 1]


@inner
def log_odds_by(guide: Guide, inputs: Floats) -> float:
    units, mean = load(guide.hidden, (INPUTS,)), float32(0)
    for place in range(unsigned(0), unsigned(INPUTS)):
        units = units + load(guide.hidden, (place,)) * inputs[place]
    for round_ in range(HISTORY):
        mean += inputs[round_] / float32(HISTORY)
    return mean + float32(total(greater(units, spread(0.0)) * load(guide.head, (0,))))
