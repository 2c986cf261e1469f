"""A first guess at the noise that a circuit does not state. Fitting needs its errors, and mends their priors."""

from collections.abc import Iterator

import stim

from toric_dist.circuits.model.channels import IDLE, Instruction, NoiseSource, Script, circuit_of, label_of, script_of

_ONE_QUBIT = 0.001
_TWO_QUBITS = 0.006
_MEASUREMENT = 0.015
_RESET = 0.004
_WAITING = 0.02  # on the other qubits, during a layer of measurements


def with_generic_noise(circuit: stim.Circuit) -> stim.Circuit:
    """In place of its own. The rates are those of a superconducting processor, roughly."""
    return circuit_of(filled(script_of(circuit.without_noise())))


def filled(script: Script) -> Script:
    """With a channel for every gate, measurement and waiting qubit that has none."""
    noisy = {_unordered(item.source) for item in script if item.source}
    qubits = {qubit for item in script for own in item.operations() for qubit in own.qubits}
    found = []
    for item in script:
        for own in _with_guesses(item, qubits) if item.is_gate and not item.source else [item]:
            if own.source and own.is_guessed and _unordered(own.source) in noisy:
                found += [own._replace(arguments=(), source=None, is_guessed=False)] * own.is_measurement
            else:
                found.append(own)
    return found


def _unordered(source: NoiseSource) -> frozenset[str]:
    return frozenset(source.gate.split())


def _with_guesses(item: Instruction, qubits: set[int]) -> Iterator[Instruction]:
    gate, operations = stim.gate_data(item.name), item.operations()
    if item.is_measurement:
        for qubit in sorted(qubits - set(item.qubits) if gate.is_single_qubit_gate else qubits):
            yield _depolarizing((qubit,), _WAITING, f"while {IDLE}", IDLE)
        for own in operations:
            source = NoiseSource(f"wrong result of {item.name}", label_of(item.name, own.qubits), own.qubits)
            yield own._replace(arguments=(_MEASUREMENT,), source=source, is_guessed=True)
    else:
        yield item
    for own in operations if gate.is_reset or gate.is_unitary else ():
        if gate.is_two_qubit_gate:
            yield _depolarizing(own.qubits, _TWO_QUBITS, f"after {item.name}", item.name)
        for qubit in () if gate.is_two_qubit_gate else own.qubits:
            yield _depolarizing((qubit,), _RESET if gate.is_reset else _ONE_QUBIT, f"after {item.name}", item.name)


def _depolarizing(qubits: tuple[int, ...], probability: float, when: str, gate: str) -> Instruction:
    name = f"DEPOLARIZE{len(qubits)}"
    source = NoiseSource(f"{name} {when}", label_of(gate, qubits), qubits)
    return Instruction(name, "", (probability,), " ".join(map(str, qubits)), source, is_guessed=True)


def qubits_in(circuit: stim.Circuit) -> set[int]:
    qubits: set[int] = set()
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            qubits |= qubits_in(instruction.body_copy())
        elif instruction.name != "MPAD":  # whose targets are results
            qubits.update(own.qubit_value for own in instruction.targets_copy() if own.qubit_value is not None)
    return qubits
