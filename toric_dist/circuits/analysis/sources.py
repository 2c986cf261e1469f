"""Where in a circuit each error comes from."""

import re
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.mechanisms import Mechanisms, mechanisms_of, summed
from toric_dist.support.arrays import Indices

_TAG = re.compile(r"^error\[(\d+)\]", re.MULTILINE)


class NoiseSource(NamedTuple):
    """One channel on some qubits, over all the times that it strikes there beside one kind of gate."""

    kind: str
    """Such as `DEPOLARIZE2 after CX`."""
    gate: str
    """Such as `CX 2 3`, or `idle 5`."""
    qubits: tuple[int, ...]


class Origins(NamedTuple):
    sources: list[NoiseSource]
    errors: Mechanisms
    """Errors of different sources are not merged."""
    owners: Indices
    """(errors,): each one's source."""


def origins_of(circuit: stim.Circuit) -> Origins:
    """Each source gets a tag, which stim carries to its errors."""
    numbers: dict[NoiseSource, int] = {}
    lines = []
    for layer in _layers(circuit):
        before: dict[int, str] = {}
        for place, item in enumerate(layer):
            if not _is_noisy(item):
                lines.append(str(item))
            later = _first_gates(layer[place + 1 :]) if _is_noisy(item) else {}
            for group in item.target_groups() if _is_noisy(item) else ():
                number = numbers.setdefault(_source(item, group, before, later), len(numbers))
                targets = stim.target_combined_paulis(group) if item.name == "MPP" else group
                lines.append(str(stim.CircuitInstruction(item.name, targets, item.gate_args_copy(), tag=str(number))))
            before |= _first_gates([item])
    model = stim.Circuit("\n".join(lines)).detector_error_model(approximate_disjoint_errors=True)
    return Origins(list(numbers), summed(mechanisms_of(model)), np.array(_TAG.findall(str(model)), np.int64))


def _layers(circuit: stim.Circuit) -> list[list[stim.CircuitInstruction]]:
    layers: list[list[stim.CircuitInstruction]] = [[]]
    for item in circuit.flattened():
        layers[-1].append(item)
        if item.name == "TICK":
            layers.append([])
    return layers


def _is_noisy(item: stim.CircuitInstruction) -> bool:
    gate = stim.gate_data(item.name)
    return bool((gate.is_noisy_gate or gate.produces_measurements) and any(item.gate_args_copy()))


def _is_gate(item: stim.CircuitInstruction) -> bool:
    gate = stim.gate_data(item.name)
    is_measurement = gate.produces_measurements and not item.name.startswith(("HERALDED", "MPAD"))
    return bool(gate.is_unitary or gate.is_reset or is_measurement)


def _first_gates(items: list[stim.CircuitInstruction]) -> dict[int, str]:
    """By qubit. Feedback from a measurement is no gate on the device."""
    return {
        target.value: item.name
        for item in reversed(list(filter(_is_gate, items)))
        for group in item.target_groups()
        if all(target.qubit_value is not None for target in group)
        for target in group
    }


def _source(
    item: stim.CircuitInstruction, group: list[stim.GateTarget], before: dict[int, str], later: dict[int, str]
) -> NoiseSource:
    """Noise belongs to the gate that its qubit had last since a `TICK`, or else to the one that it has next."""
    qubits = () if item.name == "MPAD" else tuple(target.value for target in group)
    if _is_gate(item) or not qubits:
        kind, gate = f"wrong result of {item.name}", item.name
    elif gate := before.get(qubits[0], ""):
        kind = f"{item.name} after {gate}"
    elif gate := later.get(qubits[0], ""):
        kind = f"{item.name} before {gate}"
    else:
        kind, gate = f"{item.name} while idle", "idle"
    return NoiseSource(kind, " ".join([gate, *map(str, qubits)]), qubits)
