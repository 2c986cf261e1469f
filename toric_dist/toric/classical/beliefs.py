"""Quaternary belief propagation on the Tanner graph."""

import numpy as np

from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.compiled import kernel
from toric_dist.toric.lattice.geometry import Lattice, X, Y, Z

TAPS = (3, 6, 12)
"""The sweeps after which marginals are read. More than 12 do not help: the graph is full of short loops."""

_LANES = 64  # shots swept together: enough to vectorise, few enough to stay in cache
_CERTAINTY = np.float32(0.9999)  # keeps every message finite


def beliefs(lattice: Lattice, syndromes: Bits, odds: Floats) -> Floats:
    """(shots, n) -> (shots, taps, 3, n): each qubit's chance of X, Y and Z, under the prior `Noise.odds`."""
    marginals = np.empty((len(syndromes), len(TAPS), 3, lattice.n), np.float32)
    _propagate(syndromes, lattice.tanner_edges_of, odds, marginals)
    return marginals


@kernel
def _propagate(syndromes: Bits, tanner_edges_of: Indices, odds: Floats, marginals: Floats) -> None:
    shots, n = syndromes.shape
    # Messages live on Tanner edges: 4q + k joins qubit q to its k-th check. Spare lanes run too, so that
    # every shot takes the same vector instructions and its result cannot depend on its batch.
    signs = np.full((n, _LANES), _CERTAINTY, np.float32)
    to_check = np.empty((4 * n, _LANES), np.float32)  # P(commutes) - P(anticommutes)
    to_qubit = np.empty((4 * n, _LANES), np.float32)  # P(anticommutes) / P(commutes)
    for first in range(0, shots, _LANES):
        lanes = min(_LANES, shots - first)
        for lane in range(lanes):
            for check in range(n):
                signs[check, lane] = _CERTAINTY * (1 - 2 * np.int8(syndromes[first + lane, check]))
        to_qubit[:] = 1
        sweeps = 0
        for tap in range(len(TAPS)):
            for _ in range(TAPS[tap] - sweeps):
                _update_qubits(to_qubit, odds, to_check)
                _update_checks(to_check, signs, tanner_edges_of, to_qubit)
            sweeps = TAPS[tap]
            for lane in range(lanes):
                out = marginals[first + lane, tap]
                for q in range(n):
                    has_z = to_qubit[4 * q, lane] * to_qubit[4 * q + 1, lane]
                    has_x = to_qubit[4 * q + 2, lane] * to_qubit[4 * q + 3, lane]
                    x = odds[X] * has_x
                    y = odds[Y] * has_x * has_z
                    z = odds[Z] * has_z
                    scale = np.float32(1) / (np.float32(1) + x + y + z)
                    out[0, q] = x * scale
                    out[1, q] = y * scale
                    out[2, q] = z * scale


@kernel
def _update_qubits(to_qubit: Floats, odds: Floats, to_check: Floats) -> None:
    odds_y = odds[Y]
    for tanner_edge in range(len(to_check)):
        seen, unseen = (odds[X], odds[Z]) if tanner_edge & 2 else (odds[Z], odds[X])
        partner = to_qubit[tanner_edge ^ 1]
        across = to_qubit[tanner_edge ^ 2]
        beside = to_qubit[tanner_edge ^ 3]
        out = to_check[tanner_edge]
        for lane in range(len(out)):
            other_part = across[lane] * beside[lane]
            commutes = np.float32(1) + unseen * other_part
            anticommutes = partner[lane] * (seen + odds_y * other_part)
            out[lane] = (commutes - anticommutes) / (commutes + anticommutes)


@kernel
def _update_checks(to_check: Floats, signs: Floats, tanner_edges_of: Indices, to_qubit: Floats) -> None:
    for check in range(len(signs)):
        tanner_edges = tanner_edges_of[check]
        sign = signs[check]
        for k in range(4):
            a = to_check[tanner_edges[k ^ 1]]
            b = to_check[tanner_edges[k ^ 2]]
            c = to_check[tanner_edges[k ^ 3]]
            out = to_qubit[tanner_edges[k]]
            for lane in range(len(out)):
                parity = sign[lane] * a[lane] * b[lane] * c[lane]
                out[lane] = (np.float32(1) - parity) / (np.float32(1) + parity)
