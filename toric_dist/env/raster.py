"""Environments as small RGB pictures."""

import numpy as np

from toric_dist.support.arrays import Bits, Paulis
from toric_dist.toric.lattice.geometry import Lattice

_QUBIT = np.array([(215, 215, 215), (209, 73, 91), (42, 122, 185), (123, 79, 163)], np.uint8)  # I, X, Z, Y
_VERTEX = np.array([(215, 215, 215), (10, 30, 60)], np.uint8)
_PLAQUETTE = np.array([(255, 255, 255), (240, 163, 94)], np.uint8)
_PIXELS = (8, 24)  # across an edge, and across a plaquette


def rasterize(lattice: Lattice, errors: Paulis, syndromes: Bits) -> Bits:
    """(envs, 32d, 32d, 3). Edges show the hidden error, so this is for people and not for agents."""
    d = lattice.d
    qubits = errors.reshape(-1, 2, d, d)
    checks = syndromes.reshape(-1, 2, d, d)
    cells = np.empty((len(errors), 2 * d, 2 * d, 3), np.uint8)
    cells[:, 0::2, 0::2] = _VERTEX[checks[:, 0]]
    cells[:, 1::2, 1::2] = _PLAQUETTE[checks[:, 1]]
    cells[:, 1::2, 0::2] = _QUBIT[qubits[:, 0]]
    cells[:, 0::2, 1::2] = _QUBIT[qubits[:, 1]]
    return cells.repeat(_PIXELS * d, axis=1).repeat(_PIXELS * d, axis=2)
