"""Where in a circuit each error comes from."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.mechanisms import Error, Mechanisms, component_text, mechanisms_of, summed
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


class Location(NamedTuple):
    """Where one fault strikes."""

    pauli: str
    """Such as `X2 Z3`; empty for a wrong result."""
    noise: str
    gate: str
    round: int
    """One more than the times that any one measurement has been made before it."""
    tick: int


def origins_of(circuit: stim.Circuit) -> Origins:
    tagged, sources = _tagged(circuit)
    model = tagged.detector_error_model(approximate_disjoint_errors=True)
    return Origins(sources, summed(mechanisms_of(model)), np.array(_TAG.findall(str(model)), np.int64))


def locations_of(circuit: stim.Circuit, errors: list[Error]) -> list[Location]:
    """For each error, one fault that causes it."""
    tagged, sources = _tagged(circuit)
    times, rounds = Counter[str](), [1]
    for item in tagged:
        made = [f"{item.name} {group}" for group in item.target_groups()] if _is_measurement(item) else []
        times.update(made)
        rounds.append(max([rounds[-1], *(1 + times[own] for own in made)]))
    texts = [component_text(component) for _, [component] in errors]
    wanted = stim.DetectorErrorModel("\n".join(f"error(1) {text}" for text in texts))
    located = {}
    for error in tagged.explain_detector_error_model_errors(dem_filter=wanted, reduce_to_one_representative_error=True):
        [place] = error.circuit_error_locations
        source, targets = sources[int(place.noise_tag)], (own.gate_target for own in place.flipped_pauli_product)
        pauli = " ".join(f"{target.pauli_type}{target.value}" for target in targets)
        round_ = rounds[place.stack_frames[0].instruction_offset]
        text = " ".join(str(term.dem_target) for term in error.dem_error_terms)
        located[text] = Location(pauli, source.kind, source.gate, round_, place.tick_offset)
    return [located[text] for text in texts]


def _tagged(circuit: stim.Circuit) -> tuple[stim.Circuit, list[NoiseSource]]:
    """Each source gets its number as a tag, which stim carries to its errors."""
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
    return stim.Circuit("\n".join(lines)), list(numbers)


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
    return bool(gate.is_unitary or gate.is_reset or _is_measurement(item))


def _is_measurement(item: stim.CircuitInstruction) -> bool:
    return bool(stim.gate_data(item.name).produces_measurements) and not item.name.startswith(("HERALDED", "MPAD"))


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
