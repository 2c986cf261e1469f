"""The code's 16 symmetries besides translation."""

import functools
from dataclasses import dataclass

import numpy as np

from toric_dist.support.arrays import Bits, Indices, Paulis
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise

ROTATIONS = 4
_TURNS = [np.linalg.matrix_power([[0, -1], [1, 0]], k) for k in range(ROTATIONS)]
MOVES = (*_TURNS, *(turn[::-1] for turn in _TURNS))
"""The rotations and reflections about a vertex, as matrices on (row, column)."""


@dataclass(frozen=True)
class Symmetry:
    """Sends qubit q to `qubits[q]` and check c to `checks[c]`; a dual symmetry also swaps X with Z."""

    qubits: Indices
    checks: Indices
    dual: bool

    def of_syndromes(self, syndromes: Bits) -> Bits:
        moved = np.empty_like(syndromes)
        moved[:, self.checks] = syndromes
        return moved

    def of_actions(self, actions: Indices) -> Indices:
        pauli, qubit = np.divmod(actions, len(self.qubits))
        return np.asarray((2 - pauli if self.dual else pauli) * len(self.qubits) + self.qubits[qubit])

    def undo(self, errors: Paulis) -> Paulis:
        """From errors of the moved syndromes back to errors of the original ones."""
        errors = errors[:, self.qubits]
        return ((errors >> 1 | errors << 1) & 3).astype(np.uint8) if self.dual else errors


@functools.cache
def symmetries(d: int) -> tuple[Symmetry, ...]:
    """The identity and the other rotations, then the four reflections, then all eight again on the dual lattice."""
    # On a grid of half steps, vertices have two even coordinates, plaquettes two odd ones and qubits one of each.
    plane, row, column = np.indices((2, d, d)).reshape(3, -1)
    qubits = np.stack([2 * row + 1 - plane, 2 * column + plane])
    checks = np.stack([2 * row + plane, 2 * column + plane])
    index_at = np.empty((2 * d, 2 * d), np.int64)
    index_at[*qubits] = index_at[*checks] = np.arange(lattice_of(d).n)

    return tuple(
        Symmetry(index_at[*(move @ qubits + dual) % (2 * d)], index_at[*(move @ checks + dual) % (2 * d)], dual)
        for dual in (False, True)
        for move in MOVES
    )


def symmetries_of(d: int, noise: Noise) -> tuple[Symmetry, ...]:
    """Those that also leave the noise as it is."""
    return tuple(symmetry for symmetry in symmetries(d) if noise.x == noise.z or not symmetry.dual)
