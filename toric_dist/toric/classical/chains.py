"""Many Markov chains over errors, side by side in vector lanes.

A state is (n, lanes) of Paulis, and its energy is -log of its probability. All lanes share each random number,
which makes them nearly free, and leaves a lane's course depending on nothing but its own start.
"""

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import inner, int64, kernel
from toric_dist.toric.lattice.geometry import X, Y, Z

UNIT = 32
"""Energies are int16, in this many parts of a nat: a loop of 63 qubits at 14 nats each must fit."""

_QUANTILES = (np.arange(4096) + 0.5) / 4096
_LOGISTIC = (UNIT * np.log(_QUANTILES / (1 - _QUANTILES))).astype(np.float32)


def costs_of(odds: Floats) -> Indices:
    """(4,): the energy of each Pauli on one qubit."""
    return np.asarray(np.rint(-UNIT * np.log(odds)), np.int16)


@kernel
def advance(seed: np.uint64) -> np.uint64:
    """Knuth's 64-bit congruential generator; only the top 32 bits are to be used."""
    return seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inner
def allowance(seed: np.uint64, beta: float) -> int:
    """A move is made if it raises the energy by less."""
    return int64(max(-30_000.0, min(30_000.0, np.ceil(_LOGISTIC[seed >> np.uint64(52)] / beta))))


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
        allowed = np.int16(allowance(seed, beta))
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
