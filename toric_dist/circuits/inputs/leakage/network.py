"""The network as a kernel, so that decoding needs no torch. training/leakage_network.py is its twin, which learns.

Each node has 16 channels. The detectors and the sites take turns to hear their neighbours, each through a gate that
its arc's kind gives every channel.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.inputs.leakage.graph import ARC_FEATURES, NODE_FEATURES, OUTPUTS, LeakageGraph
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import inner, stage, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, exp, load, spread, store

WIDTH = LANES_32
HIDDEN = 48
"""Of the small networks that describe a kind."""
HIGHEST_LOG_RATE = 3.0


def shapes_of(steps: int) -> dict[str, tuple[int, ...]]:
    """A matrix's last row is its bias."""
    return {
        "arc_hidden": (ARC_FEATURES + 1, HIDDEN),
        "arc_gates": (HIDDEN + 1, steps * WIDTH),
        "node_hidden": (NODE_FEATURES + 1, HIDDEN),
        "node_biases": (HIDDEN + 1, (steps + 1) * WIDTH),
        "signals": (2, WIDTH),
        "own": (steps, WIDTH, WIDTH),
        "mix": (steps, WIDTH, WIDTH),
        "head": (WIDTH + 1, OUTPUTS),
    }


def described(features: Any, hidden: Any, last: Any) -> Any:
    """(kinds, features) -> (steps, kinds, WIDTH), in numpy or in torch."""
    out = (features @ hidden[:-1] + hidden[-1]).clip(0) @ last[:-1] + last[-1]
    return out.reshape(len(features), -1, WIDTH).swapaxes(0, 1)


class Layers(NamedTuple):
    gates: Floats
    biases: Floats
    """The last is a node's state before the first step."""
    signals: Floats
    """What an event adds to a detector, and a flag to a site."""
    own: Floats
    mix: Floats
    head: Floats


def layers_of(weights: Mapping[str, Array], graph: LeakageGraph) -> Layers:
    gates = described(graph.arc_features, weights["arc_hidden"], weights["arc_gates"])
    biases = described(graph.node_features, weights["node_hidden"], weights["node_biases"])
    return Layers._make(map(_aligned, (gates, biases, *(weights[name] for name in Layers._fields[2:]))))


def _aligned(array: Array) -> Floats:
    copy = aligned_lanes(array.shape[:-1], np.float32)
    copy[:] = array
    return copy


@stage
def evaluate(
    graph: LeakageGraph, layers: Layers, bounds: Indices, signals: Floats, states: Floats, rates: Floats
) -> None:
    """For one shot, and the nodes within `bounds`: the first and the stop of its detectors, and of its sites.

    `signals` are the nodes' events and flags. `states` is (2, nodes, WIDTH), and zero outside those bounds.
    """
    for side in range(2):
        for node in range(unsigned(bounds[side, 0]), unsigned(bounds[side, 1])):
            start = load(layers.biases, (len(layers.gates), graph.node_kinds[node]))
            store(states, (0, node), start + load(layers.signals, (side,)) * signals[node])
    for step in range(len(layers.gates)):
        nodes = range(unsigned(bounds[step & 1, 0]), unsigned(bounds[step & 1, 1]))
        for node in nodes:
            total = load(layers.biases, (step, graph.node_kinds[node])) + _product(states[0], node, layers.own[step])
            store(states, (1, node), clip(total + heard(graph, layers.gates[step], states[0], node), 0, 1e4))
        for node in nodes:
            store(states, (0, node), load(states, (0, node)) + _product(states[1], node, layers.mix[step]))
    for node in range(unsigned(bounds[1, 0]), unsigned(bounds[1, 1])):
        logs = _product(states[0], node, layers.head) + load(layers.head, (WIDTH,))
        store(rates, (node - unsigned(graph.detectors),), exp(clip(logs, -30, HIGHEST_LOG_RATE)))


@inner
def heard(graph: LeakageGraph, gates: Floats, states: Floats, node: int) -> Any:
    total = spread(0.0)
    for arc in range(unsigned(graph.starts[node]), unsigned(graph.starts[node + unsigned(1)])):
        total = total + load(gates, (graph.arc_kinds[arc],)) * load(states, (graph.sources[arc],))
    return total


@inner
def _product(rows: Floats, row: int, matrix: Floats) -> Any:
    """In two halves, which the processor can overlap."""
    even = odd = spread(0.0)
    for k in range(0, WIDTH, 2):
        even = even + load(matrix, (k,)) * rows[row, k]
        odd = odd + load(matrix, (k + 1,)) * rows[row, k + 1]
    return even + odd
