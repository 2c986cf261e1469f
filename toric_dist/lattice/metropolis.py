"""Random stabilizer flips, which change an error but neither its syndrome nor its logical class."""

import numpy as np

from toric_dist.arrays import Floats, Indices, Paulis
from toric_dist.compiled import kernel
from toric_dist.lattice.geometry import Lattice, X, Z


def flip_chances(odds: Floats) -> Indices:
    """(2, 256): out of 2³², the heat-bath chance of applying a vertex's XXXX or a plaquette's ZZZZ.

    The index is the four qubits' Paulis, two bits each.
    """
    paulis = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
    ratios = np.stack([(odds[paulis ^ flip] / odds[paulis]).astype(np.float64).prod(axis=1) for flip in (X, Z)])
    return np.asarray(2**32 * ratios / (1 + ratios), np.uint64)


def equilibrate(lattice: Lattice, errors: Paulis, odds: Floats, sweeps: int, rng: np.random.Generator) -> Floats:
    """Sweep errors (shots, n) in place. Returns how often each qubit held I, X, Z and Y: (shots, 4, n)."""
    shares = np.zeros((len(errors), 4, lattice.n), np.float32)
    _equilibrate(errors, lattice.qubits_of, flip_chances(odds), sweeps, np.uint64(rng.integers(2**63)), shares)
    return shares


@kernel
def _equilibrate(
    errors: Paulis, qubits_of: Indices, chances: Indices, sweeps: int, state: np.uint64, shares: Floats
) -> None:
    for shot in range(len(errors)):
        error = errors[shot]
        for _ in range(sweeps):
            state = sweep(error, qubits_of, chances, state)
            for q in range(len(error)):
                shares[shot, error[q], q] += np.float32(1 / sweeps)


@kernel
def sweep(error: Paulis, qubits_of: Indices, chances: Indices, state: np.uint64) -> np.uint64:
    """Offer every stabilizer once. Takes and returns the state of the random generator."""
    half = len(error) // 2
    for kind in range(2):
        for check in range(kind * half, (kind + 1) * half):
            a, b = np.uint32(qubits_of[check, 0]), np.uint32(qubits_of[check, 1])
            c, e = np.uint32(qubits_of[check, 2]), np.uint32(qubits_of[check, 3])
            state = advance(state)
            if (
                state >> np.uint64(32)
                < chances[kind, np.uint8(error[a] | error[b] << 2 | error[c] << 4 | error[e] << 6)]
            ):
                for q in (a, b, c, e):
                    error[q] ^= kind + 1
    return state


@kernel
def advance(state: np.uint64) -> np.uint64:
    """Knuth's 64-bit congruential generator; only the top 32 bits are to be used."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
