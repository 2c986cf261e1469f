"""Devices whose qubits leak or are lost, simulated gate by gate. They share no code with the package's."""

import re

import numpy as np
import stim

from toric_dist.support.arrays import Flags, Floats


def leaky_shots(
    circuit: stim.Circuit,
    shots: int,
    *,
    leak: float | Floats = 0.004,
    relax: float = 0.3,
    flagged: float = 0.9,
    false_flag: float = 0.002,
    seed: int = 0,
) -> tuple[Flags, Flags, Flags]:
    """Events, flips and flags. `leak` is one probability, or one for each qubit."""
    rng, qubits = np.random.default_rng(seed), circuit.num_qubits
    simulator = stim.FlipSimulator(batch_size=shots, num_qubits=qubits, seed=seed)
    leaks, is_leaked, flags = np.broadcast_to(leak, qubits), np.zeros((qubits, shots), bool), []

    def depolarize(targets: list[int], where: Flags) -> None:
        mask = np.zeros_like(is_leaked)
        mask[targets] = where
        simulator.broadcast_pauli_errors(pauli="X", mask=mask, p=0.5)
        simulator.broadcast_pauli_errors(pauli="Z", mask=mask, p=0.5)

    for item in circuit.flattened():
        targets = [target.value for target in item.targets_copy()]
        if item.name in ("M", "MR", "MX", "MRX"):
            depolarize(targets, is_leaked[targets])
            flags.append(rng.random((len(targets), shots)) < np.where(is_leaked[targets], flagged, false_flag))
            is_leaked &= rng.random(is_leaked.shape, np.float32) >= relax
        simulator.do(item)
        if item.name in ("R", "RX", "MR", "MRX"):
            is_leaked[targets] = False
        if item.name in ("CX", "CZ"):
            is_leaked[targets] |= rng.random((len(targets), shots), np.float32) < leaks[targets, None]
            depolarize(targets, is_leaked[targets].reshape(-1, 2, shots).any(axis=1).repeat(2, axis=0))
    return simulator.get_detector_flips().T, simulator.get_observable_flips().T, np.vstack(flags).T


def stating_loss(circuit: stim.Circuit, loss: float) -> stim.Circuit:
    """Before each two-qubit gate."""
    return stim.Circuit(re.sub(r"C[XZ] (.*)", rf"I_ERROR[loss]({loss}) \1\n\g<0>", str(circuit)))


def lossy_shots(circuit: stim.Circuit, shots: int, loss: float, seed: int = 0) -> tuple[Flags, Flags, Flags]:
    """Events, flips and flags, for the loss that `stating_loss` states."""
    rng, steps = np.random.default_rng(seed), []
    for item in circuit.flattened():
        steps += [(item, np.array([target.value for target in item.targets_copy()], int))] * (item.name != "DETECTOR")
    results, flags = [], []
    for _ in range(shots):
        simulator, is_lost, own = (
            stim.TableauSimulator(seed=rng.integers(2**63)),
            np.zeros(circuit.num_qubits, bool),
            [],
        )
        for item, qubits in steps:
            if item.name in ("CX", "CZ"):
                is_lost[qubits] |= rng.random(len(qubits)) < loss
                pairs = qubits.reshape(-1, 2)
                getattr(simulator, item.name.lower())(*pairs[~is_lost[pairs].any(axis=1)].ravel().tolist())
                continue
            simulator.do(item)
            if item.num_measurements:
                own.append(is_lost[qubits])
            if item.name in ("R", "RX", "MR", "MRX"):
                is_lost[qubits] = False
        results.append(simulator.current_measurement_record())
        flags.append(np.concatenate(own))
    read = np.array(results) & ~np.array(flags)
    events, flips = circuit.compile_m2d_converter().convert(measurements=read, separate_observables=True)
    return events, flips, np.array(flags)
