"""A first guess at the noise of a circuit that states none. Fitting needs its errors, and mends their priors."""

import stim

_ONE_QUBIT = 0.001
_TWO_QUBITS = 0.006
_MEASUREMENT = 0.015
_RESET = 0.004
_WAITING = 0.02  # on the other qubits, during a layer of measurements


def with_generic_noise(circuit: stim.Circuit) -> stim.Circuit:
    """The rates are those of a superconducting processor, roughly."""
    return _noisy(circuit.without_noise(), qubits_in(circuit))


def _noisy(circuit: stim.Circuit, qubits: set[int]) -> stim.Circuit:
    noisy = stim.Circuit()
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            noisy += _noisy(instruction.body_copy(), qubits) * instruction.repeat_count
            continue
        gate = stim.gate_data(instruction.name)
        targets = _qubits_of(instruction.targets_copy())
        if gate.produces_measurements and gate.is_noisy_gate and "HERALDED" not in gate.name and gate.name != "MPAD":
            joint = not gate.is_single_qubit_gate
            noisy.append("DEPOLARIZE1", sorted(qubits if joint else qubits - set(targets)), _WAITING)
            noisy.append(instruction.name, instruction.targets_copy(), _MEASUREMENT)
        else:
            noisy.append(instruction)
        if gate.is_reset:
            noisy.append("DEPOLARIZE1", targets, _RESET)
        elif gate.is_unitary and gate.is_two_qubit_gate:
            pairs = [pair for pair in map(_qubits_of, instruction.target_groups()) if len(pair) == 2]
            noisy.append("DEPOLARIZE2", [qubit for pair in pairs for qubit in pair], _TWO_QUBITS)
        elif gate.is_unitary:
            noisy.append("DEPOLARIZE1", targets, _ONE_QUBIT)
    return noisy


def _qubits_of(targets: list[stim.GateTarget]) -> list[int]:
    return [target.qubit_value for target in targets if target.qubit_value is not None]


def qubits_in(circuit: stim.Circuit) -> set[int]:
    qubits: set[int] = set()
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            qubits |= qubits_in(instruction.body_copy())
        elif instruction.name != "MPAD":  # whose targets are results
            qubits.update(_qubits_of(instruction.targets_copy()))
    return qubits
