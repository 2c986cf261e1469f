"""An error's average over those that differ from it by stabilizers, for 32 shots at once.

The moves are those of `chains.sweep_stabilizers`. Here the X and Z parts are planes of their own.
"""

import numpy as np

from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import inner, stage, unsigned
from toric_dist.support.lanes import LANES_16, aligned_lanes, lesser, load, spread_whole, store, where_equal
from toric_dist.toric.classical.chains import advance, allowance, costs_of
from toric_dist.toric.lattice.geometry import Lattice, X, Y, Z


def equilibrate(lattice: Lattice, errors: Paulis, odds: Floats, sweeps: int, rng: np.random.Generator) -> Floats:
    """Flip random stabilizers of errors (shots, n) in place, which changes neither syndrome nor class.

    Returns how often each qubit held X, Y and Z: (shots, 3, n).
    """
    shares = np.empty((len(errors), 3, lattice.n), np.float32)
    parts, counts = (aligned_lanes((planes, lattice.n), np.int16) for planes in (2, 3))
    # As on a chessboard, so that a move need not wait for the one before it.
    kind, row, column = np.indices((2, lattice.d, lattice.d)).reshape(3, -1)
    qubits_of = lattice.qubits_of[np.lexsort(((row + column) % 2, kind))].astype(np.uint32)
    seed = np.uint64(rng.integers(2**63))
    _average(errors, qubits_of, costs_of(odds), sweeps, seed, parts, counts, shares)
    return shares


@stage
def _average(
    errors: Paulis,
    qubits_of: Indices,
    costs: Indices,
    sweeps: int,
    seed: np.uint64,
    parts: Indices,
    counts: Indices,
    shares: Floats,
) -> None:
    n, share = unsigned(len(qubits_of)), np.float32(1 / sweeps)
    for first in range(0, len(errors), LANES_16):
        own = errors[first : first + LANES_16]
        for lane in range(unsigned(len(own))):
            for qubit in range(n):
                parts[0, qubit, lane], parts[1, qubit, lane] = own[lane, qubit] & 1, own[lane, qubit] >> 1
        for qubit in range(n):
            for plane in range(3):
                store(counts, (plane, qubit), 0)
        state = seed
        for _ in range(sweeps):
            state = _offer(parts[0], parts[1], qubits_of[: n // 2], costs[X], costs[Y] - costs[Z], state)
            state = _offer(parts[1], parts[0], qubits_of[n // 2 :], costs[Z], costs[Y] - costs[X], state)
            for qubit in range(n):
                x, z = load(parts, (0, qubit)), load(parts, (1, qubit))
                y = lesser(x, z)
                store(counts, (0, qubit), load(counts, (0, qubit)) + (x - y))
                store(counts, (1, qubit), load(counts, (1, qubit)) + y)
                store(counts, (2, qubit), load(counts, (2, qubit)) + (z - y))
        for lane in range(unsigned(len(own))):
            out = shares[unsigned(first) + lane]
            for qubit in range(n):
                own[lane, qubit] = parts[0, qubit, lane] | parts[1, qubit, lane] << 1
                for plane in range(3):
                    out[plane, qubit] = np.float32(counts[plane, qubit, lane]) * share


@inner
def _offer(own: Indices, other: Indices, moves: Indices, alone: int, beside: int, seed: np.uint64) -> np.uint64:
    """A part costs `alone` on a clean qubit, and `beside` the other part."""
    zero, one, on_clean, on_other = spread_whole(0), spread_whole(1), spread_whole(alone), spread_whole(beside)
    for qubits in moves:
        seed = advance(seed)
        rise, allowed = zero, spread_whole(allowance(seed, 1.0))
        for k in range(4):
            cost = where_equal(load(other, (qubits[k],)), zero, on_clean, on_other)
            rise = rise + where_equal(load(own, (qubits[k],)), zero, cost, zero - cost)
        for k in range(4):
            part = load(own, (qubits[k],))
            store(own, (qubits[k],), where_equal(lesser(rise, allowed), allowed, part, one - part))
    return seed
