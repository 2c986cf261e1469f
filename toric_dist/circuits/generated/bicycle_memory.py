"""Bivariate bicycle codes as Z memories, in the circuit of Bravyi et al., arXiv 2308.07915."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.generated.si1000 import NoisyWriter
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.linear import Subspace

_X_ORDER = (None, 1, 4, 3, 5, 0, 2)
_Z_ORDER = (3, 5, 0, 1, 2, 4, None)


class Bicycle(NamedTuple):
    torus: tuple[int, int]
    terms: tuple[tuple[int, int], ...]
    """The powers of x and y in the three terms of A, and then of B."""


_GROSS = ((3, 0), (0, 1), (0, 2), (0, 3), (1, 0), (2, 0))
CODES = {
    18: Bicycle((3, 3), ((0, 0), (1, 0), (0, 1), (0, 0), (2, 0), (0, 2))),
    36: Bicycle((3, 6), ((1, 0), (0, 2), (0, 3), (0, 0), (0, 1), (2, 0))),
    54: Bicycle((3, 9), ((0, 0), (0, 2), (0, 4), (0, 3), (1, 0), (2, 0))),
    72: Bicycle((6, 6), _GROSS),
    144: Bicycle((12, 6), _GROSS),
}
"""By their data qubits."""


def bicycle_memory(qubits: int, rounds: int, p: float) -> stim.Circuit:
    x_checks, z_checks = _checks(CODES[qubits])
    half = qubits // 2
    x_ancillas, z_ancillas = range(qubits, qubits + half), range(qubits + half, 2 * qubits)
    writer = NoisyWriter(2 * qubits, p)

    def measure_checks(*, is_first: bool) -> stim.Circuit:
        writer.reset(x=x_ancillas, z=[*z_ancillas, *range(qubits * is_first)])
        for x_term, z_term in zip(_X_ORDER, _Z_ORDER, strict=True):
            from_x = [] if x_term is None else zip(x_ancillas, x_checks[:, x_term], strict=True)
            to_z = [] if z_term is None else zip(z_checks[:, z_term], z_ancillas, strict=True)
            writer.cnots([*from_x, *to_z])
        writer.measure(x=x_ancillas, z=z_ancillas)
        for own in range(-half if is_first else -qubits, 0):
            writer.parity("DETECTOR", [own] if is_first else [own, own - qubits])
        return writer.take()

    circuit = measure_checks(is_first=True) + measure_checks(is_first=False) * (rounds - 1)
    writer.measure(x=[], z=range(qubits))
    for check, own in enumerate(z_checks):
        writer.parity("DETECTOR", [*(own - qubits), check - half - qubits])
    for number, logical in enumerate(_z_logicals(x_checks, z_checks)):
        writer.parity(f"OBSERVABLE_INCLUDE({number})", [bit - qubits for bit in range(qubits) if logical >> bit & 1])
    return circuit + writer.take()


def bicycle_matrices(qubits: int) -> tuple[Bits, Bits]:
    """The Z checks and the logical Z operators, one a row."""
    x_checks, z_checks = _checks(CODES[qubits])
    checks = np.eye(qubits, dtype=np.uint8)[z_checks].sum(axis=1, dtype=np.uint8)
    return checks, np.array(
        [[own >> bit & 1 for bit in range(qubits)] for own in _z_logicals(x_checks, z_checks)], np.uint8
    )


def _checks(code: Bicycle) -> tuple[Indices, Indices]:
    """Each is (checks, 6): the qubits of the X checks [A, B], and of the Z checks [B, A] transposed."""
    cells = np.arange(np.prod(code.torus)).reshape(code.torus)
    ahead, behind = (
        np.stack([np.roll(cells, (sign * x, sign * y), (0, 1)).ravel() for x, y in code.terms], axis=1)
        for sign in (-1, 1)
    )
    sides = np.repeat([0, cells.size], 3)
    return ahead + sides, np.roll(behind, 3, axis=1) + sides


def _z_logicals(x_checks: Indices, z_checks: Indices) -> list[int]:
    """As masks of qubits: what no X check notices, and is no product of Z checks."""
    qubits = 2 * len(x_checks)
    columns = [_mask(np.nonzero(x_checks == qubit)[0]) << qubits | 1 << qubit for qubit in range(qubits)]
    unnoticed = [row for row in _echelon(columns) if row < 1 << qubits]
    stabilizers = _echelon([_mask(own) for own in z_checks])
    return _echelon(stabilizers + unnoticed)[len(stabilizers) :]


def _mask(bits: Indices) -> int:
    return sum(1 << bit for bit in bits.tolist())


def _echelon(rows: list[int]) -> list[int]:
    """A basis of their span, in which no two begin with the same bit."""
    span = Subspace()
    for row in rows:
        span.add(row)
    return [row for row, _ in span.pivots.values()]
