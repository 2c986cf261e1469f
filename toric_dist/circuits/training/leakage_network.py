"""The network that says which symptoms leakage has scrambled. inputs/leakage/network.py is its twin, which decodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from toric_dist.circuits.inputs.leakage.graph import LeakageGraph, leakage_graph, outputs_of
from toric_dist.circuits.inputs.leakage.network import HIGHEST_LOG_RATE, WIDTH, described, heard, shapes_of
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.places import Places
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.compiled import stage, unsigned
from toric_dist.support.lanes import load, store
from toric_dist.training.network import Network

_FIRST_LOG_RATE = -6.0
_SHOTS_IN_CACHE = 32


class Wiring(NamedTuple):
    """What belongs to the circuit, and not to the weights."""

    graph: LeakageGraph
    tables: dict[str, Array]
    symptoms: int


def wiring_of(places: Places, leakage: Leakage, errors: Mechanisms) -> Wiring:
    graph = leakage_graph(places, leakage, np.append(errors.probabilities, 0)[places.errors_in(errors)])
    outputs = outputs_of(places)
    tables = {name: array for name, array in graph._asdict().items() if isinstance(array, np.ndarray)}
    tables["listed"] = outputs.symptoms
    tables["listing"] = np.repeat(np.arange(len(outputs.starts) - 1), np.diff(outputs.starts))
    tables["targets"] = np.repeat(np.arange(len(graph.node_kinds)), np.diff(graph.starts))
    return Wiring(graph, tables, len(places.symptoms.probabilities))


class LeakageNetwork(Network):
    def __init__(self, steps: int, wiring: Callable[[], Wiring]) -> None:
        """The wiring is asked for when it is first needed."""
        super().__init__()
        self._wiring = wiring
        spreads = {"arc_gates": 0.04, "node_biases": 0.05, "signals": 1.0, "mix": 0.1, "head": 0.05}
        first = {name: torch.randn(shape) * spreads.get(name, 0.25) for name, shape in shapes_of(steps).items()}
        first["head"][-1] = _FIRST_LOG_RATE
        self.weights = nn.ParameterDict(first)
        self._placed: dict[tuple[str, torch.device], Tensor] = {}

    def forward(self, signals: Tensor) -> Tensor:
        """Events and flags (shots, nodes) -> (shots, symptoms): the rate at which each was scrambled."""
        own = self.weights
        gates = described(self._table("arc_features"), own["arc_hidden"], own["arc_gates"]).contiguous()
        biases = described(self._table("node_features"), own["node_hidden"], own["node_biases"])
        sides = (slice(self._wiring().graph.detectors), slice(self._wiring().graph.detectors, None))
        by_step = [biases[step][self._table("node_kinds")[sides[step & 1]]] for step in range(len(gates))]
        starts = [biases[-1][self._table("node_kinds")[side]] for side in sides]
        rates = []
        for block in signals.split(_SHOTS_IN_CACHE if signals.is_cpu else len(signals)):
            states = [starts[k] + block[:, side, None] * own["signals"][k] for k, side in enumerate(sides)]
            for step, bias in enumerate(by_step):
                state = states[step & 1]
                total = self._heard(gates[step], states, step & 1) + state @ own["own"][step] + bias
                states[step & 1] = state + total.relu() @ own["mix"][step]
            logs = (states[1] @ own["head"][:-1] + own["head"][-1]).flatten(1).T[self._table("listing")]
            listed = logs.clamp(-30, HIGHEST_LOG_RATE).exp()
            rates.append(
                listed.new_zeros(self._wiring().symptoms, len(block)).index_add(0, self._table("listed"), listed).T
            )
        return torch.cat(rates)

    def decoding_weights(self) -> dict[str, Array]:
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in self.weights.items()}

    def load_decoding_weights(self, weights: dict[str, Array]) -> None:
        self.weights.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})

    def _heard(self, gates: Tensor, states: list[Tensor], side: int) -> Tensor:
        first = side * self._wiring().graph.detectors
        stop = first + states[side].shape[1]
        every = torch.cat(states, 1)
        if every.is_cpu:
            return _Hearing.apply(gates, every, self._wiring().graph, first, stop)  # type: ignore[no-any-return, no-untyped-call]
        return self.heard_anywhere(gates, every, first, stop)

    def heard_anywhere(self, gates: Tensor, states: Tensor, first: int, stop: int) -> Tensor:
        """In torch's own operations, for a GPU."""
        arcs = slice(int(self._wiring().graph.starts[first]), int(self._wiring().graph.starts[stop]))
        messages = gates[self._table("arc_kinds")[arcs]] * states[:, self._table("sources")[arcs]]
        return states.new_zeros(len(states), stop - first, WIDTH).index_add(
            1, self._table("targets")[arcs] - first, messages
        )

    def _table(self, name: str) -> Tensor:
        if (name, self.device) not in self._placed:
            array = self._wiring().tables[name]
            self._placed[name, self.device] = torch.from_numpy(
                array if array.dtype.kind == "f" else array.astype(np.int64)
            ).to(self.device)
        return self._placed[name, self.device]


class _Hearing(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, gates: Tensor, states: Tensor, graph: LeakageGraph, first: int, stop: int) -> Tensor:
        context.save_for_backward(gates, states)
        context.graph, context.first = graph, first
        out = states.new_empty(len(states), stop - first, WIDTH)
        _hear(graph, gates.detach().numpy(), states.detach().numpy(), first, out.numpy())
        return out

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        given = [tensor.detach() for tensor in context.saved_tensors]
        found = [torch.zeros_like(tensor) for tensor in given]
        arrays = (tensor.numpy() for tensor in (*given, slopes[0].contiguous(), *found))
        _hear_backwards(context.graph, context.first, *arrays)
        return *found, None, None, None


@stage
def _hear(graph: LeakageGraph, gates: Floats, states: Floats, first: int, out: Floats) -> None:
    for shot in range(len(out)):
        for node in range(out.shape[1]):
            store(out, (shot, node), heard(graph, gates, states[shot], unsigned(first + node)))


@stage
def _hear_backwards(
    graph: LeakageGraph, first: int, gates: Floats, states: Floats, slopes: Floats, of_gates: Floats, of_states: Floats
) -> None:
    for shot in range(len(slopes)):
        for node in range(slopes.shape[1]):
            slope = load(slopes, (shot, node))
            for arc in range(unsigned(graph.starts[first + node]), unsigned(graph.starts[first + node + 1])):
                kind, source = graph.arc_kinds[arc], graph.sources[arc]
                store(of_gates, (kind,), load(of_gates, (kind,)) + slope * load(states, (shot, source)))
                store(of_states, (shot, source), load(of_states, (shot, source)) + slope * load(gates, (kind,)))


def scrambling_loss(rates: Tensor, scrambled: Tensor) -> Tensor:
    """(shots,): the cross-entropy, summed over the symptoms. One is scrambled with probability 1 - exp(-rate)."""
    return torch.where(scrambled, -torch.log(1e-7 - torch.expm1(-rates)), rates).sum(1)
