"""Many Markov chains over errors, side by side in vector lanes.

A state is (n, lanes) of Paulis, and its energy is -log of its probability. All lanes share each random number,
which makes them nearly free, and leaves a lane's course depending on nothing but its own start.
"""

import numpy as np

from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import kernel
from toric_dist.toric.lattice.geometry import Lattice, X, Y, Z

UNIT = 32
"""Energies are int16, in this many parts of a nat: a loop of 63 qubits at 14 nats each must fit."""

_QUANTILES = (np.arange(4096) + 0.5) / 4096
_LOGISTIC = (UNIT * np.log(_QUANTILES / (1 - _QUANTILES))).astype(np.float32)


def costs_of(odds: Floats) -> Indices:
    """(4,): the energy of each Pauli on one qubit."""
    return np.asarray(np.rint(-UNIT * np.log(odds)), np.int16)


def equilibrate(lattice: Lattice, errors: Paulis, odds: Floats, sweeps: int, rng: np.random.Generator) -> Floats:
    """Flip random stabilizers of errors (shots, n) in place, which changes neither syndrome nor class.

    Returns how often each qubit held I, X, Z and Y: (shots, 4, n).
    """
    state = errors.T.astype(np.int16, order="C")
    counts = np.zeros((4, *state.shape), np.int16)
    _count_paulis(state, lattice.qubits_of, costs_of(odds), sweeps, np.uint64(rng.integers(2**63)), counts)
    errors[:] = state.T
    return np.asarray(counts.transpose(2, 0, 1) / np.float32(sweeps))


@kernel
def _count_paulis(
    state: Indices, qubits_of: Indices, costs: Indices, sweeps: int, seed: np.uint64, counts: Indices
) -> None:
    work = np.empty(state.shape[1], np.int16)
    paulis = state.reshape(-1)
    for _ in range(sweeps):
        seed = sweep_stabilizers(state, qubits_of, costs, 1.0, seed, work)
        for pauli in range(4):
            count = counts[pauli].reshape(-1)
            wanted = np.int16(pauli)
            for k in range(len(paulis)):
                count[k] += np.int16(paulis[k] == wanted)


@kernel
def advance(seed: np.uint64) -> np.uint64:
    """Knuth's 64-bit congruential generator; only the top 32 bits are to be used."""
    return seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@kernel
def offer(
    state: Indices, moves: Indices, pauli: int, costs: Indices, beta: float, seed: np.uint64, work: Indices
) -> np.uint64:
    """Offer `pauli` (X or Z) on each row of qubits in `moves`, at heat-bath odds. Returns the advanced seed."""
    own = np.int16(pauli)
    other = np.int16(Y - pauli)
    alone = costs[own]
    beside = np.int16(costs[Y] - costs[other])
    lanes = state.shape[1]
    for move in range(len(moves)):
        seed = advance(seed)
        allowed = np.int16(max(-30_000.0, min(30_000.0, np.ceil(_LOGISTIC[seed >> np.uint64(52)] / beta))))
        for lane in range(lanes):
            work[lane] = 0
        for k in range(moves.shape[1]):
            qubit = state[moves[move, k]]
            for lane in range(lanes):
                cost = beside if np.int16(qubit[lane] & other) else alone
                work[lane] += np.int16(-cost) if np.int16(qubit[lane] & own) else cost
        for k in range(moves.shape[1]):
            qubit = state[moves[move, k]]
            for lane in range(lanes):
                qubit[lane] ^= own if work[lane] < allowed else np.int16(0)
    return seed


@kernel
def sweep_stabilizers(
    state: Indices, qubits_of: Indices, costs: Indices, beta: float, seed: np.uint64, work: Indices
) -> np.uint64:
    half = len(qubits_of) // 2
    seed = offer(state, qubits_of[:half], X, costs, beta, seed, work)
    return offer(state, qubits_of[half:], Z, costs, beta, seed, work)


@kernel
def measure_energies(state: Indices, costs: Indices, energies: Indices) -> None:
    of_x = np.int32(costs[X])
    of_z = np.int32(costs[Z])
    of_y = np.int32(costs[Y])
    energies[:] = 0
    for q in range(len(state)):
        qubit = state[q]
        for lane in range(len(energies)):
            pauli = qubit[lane]
            energies[lane] += np.int32(of_x * (pauli == X) + of_z * (pauli == Z) + of_y * (pauli == Y))
