"""A CSS code's two check matrices, checked, with its gates and its logical operators."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from toric_dist.circuits.inputs.matrices import binary_matrix
from toric_dist.storage.matrix_file import read_matrix
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.linear import Subspace

BASES = ("X", "Z")
MAX_QUBITS = 20_000
NO_GATE = -1


class CssCode:
    """The checks are numbered together, X before Z. Check c has the ancilla `qubits + c`.

    Attributes:
        gate_checks, gate_qubits: (gates,), a CNOT for each entry of the matrices, row by row.
        gate_is_x: (gates,).
    """

    def __init__(self, hx: Any, hz: Any) -> None:
        """Each is a matrix, dense or sparse, or a file of one."""
        x, z = _matrix(hx, "Hx"), _matrix(hz, "Hz")
        if x.shape[1] != z.shape[1]:
            hint = "; they may be transposed" if x.shape[0] == z.shape[0] else ""
            raise InputError(f"Hx has {x.shape[1]:,} columns and Hz has {z.shape[1]:,}; each needs one a qubit{hint}")
        if x.shape[1] > MAX_QUBITS:
            raise InputError(f"the code has {x.shape[1]:,} qubits; the limit is {MAX_QUBITS:,}")
        _require_commuting(x, z)
        self.matrices = {"X": x, "Z": z}
        self.qubits, self.x_checks, self.checks = x.shape[1], x.shape[0], x.shape[0] + z.shape[0]
        self.gate_checks, self.gate_qubits = (own.astype(np.int64) for own in scipy.sparse.vstack([x, z]).nonzero())
        self.gate_is_x = self.gate_checks < self.x_checks
        if not len(self.gate_checks):
            raise InputError("Hx and Hz are all zeros, so there is no check to measure")
        if (x_rank := len(_span(x))) + (z_rank := len(_span(z))) == self.qubits:
            raise InputError(
                f"the code has no logical qubit: the rows of Hx have rank {x_rank} and those of Hz rank {z_rank}, "
                f"which leaves none of the {self.qubits} qubits"
            )

    def checks_of(self, basis: str) -> range:
        return range(self.x_checks) if basis == "X" else range(self.x_checks, self.checks)

    def named(self, check: int) -> tuple[str, int]:
        """Its basis, and its row in that matrix."""
        return ("X", int(check)) if check < self.x_checks else ("Z", int(check - self.x_checks))

    @functools.cached_property
    def gate_numbers(self) -> dict[tuple[str, int, int], int]:
        """By basis, row and qubit."""
        gates = zip(self.gate_checks.tolist(), self.gate_qubits.tolist(), strict=True)
        return {(*self.named(check), qubit): gate for gate, (check, qubit) in enumerate(gates)}

    @functools.cached_property
    def logicals(self) -> dict[str, Bits]:
        """For each basis, (logical qubits, qubits)."""
        x, z = self.matrices.values()
        return {"X": _logicals(x, z), "Z": _logicals(z, x)}

    @functools.cached_property
    def meetings(self) -> tuple[Indices, Indices]:
        """Each gate of an X check with each gate of a Z check on the same qubit."""
        gates = np.arange(len(self.gate_qubits))
        x, z = (
            scipy.sparse.csr_array((own, (gates, self.gate_qubits)), (len(gates), self.qubits))
            for own in (self.gate_is_x, ~self.gate_is_x)
        )
        x_gates, z_gates = (x @ z.T).nonzero()
        return x_gates, z_gates


def grouped(gates: Indices, owners: Indices, count: int) -> Indices:
    """(count, at least 1): the gates of each owner in their order, and then `NO_GATE`."""
    order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
    table = np.full((count, sizes.max(initial=1)), NO_GATE)
    table[np.arange(table.shape[1]) < sizes[:, None]] = gates[order]
    return table


def _matrix(given: Any, name: str) -> scipy.sparse.csr_array:
    if isinstance(given, str | os.PathLike):
        given = read_matrix(Path(given).expanduser(), lambda shape: shape[0] <= shape[1])
    return scipy.sparse.csr_array(binary_matrix(given, name, MAX_QUBITS), dtype=np.int32)


def _require_commuting(x: scipy.sparse.csr_array, z: scipy.sparse.csr_array) -> None:
    shared = (x @ z.T).tocoo()
    if odd := sorted(zip(*(own[shared.data % 2 == 1].tolist() for own in shared.coords), strict=True)):
        x_row, z_row = odd[0]
        qubits = np.intersect1d(x[[x_row]].indices, z[[z_row]].indices).tolist()
        raise InputError(
            f"row {x_row} of Hx and row {z_row} of Hz do not commute: they share the qubits {qubits}, an odd number"
            + (f". Neither do {len(odd) - 1:,} more pairs" if len(odd) > 1 else "")
        )


def _as_integers(matrix: scipy.sparse.csr_array) -> list[int]:
    return [sum(1 << bit for bit in row.tolist()) for row in np.split(matrix.indices, matrix.indptr[1:-1])]


def _span(matrix: scipy.sparse.csr_array) -> Subspace:
    span = Subspace()
    for row in _as_integers(matrix):
        span.add(row)
    return span


def _logicals(own: scipy.sparse.csr_array, other: scipy.sparse.csr_array) -> Bits:
    """What no check of the other basis notices, and is no product of this basis's."""
    syndromes, stabilizers, found = Subspace(), _span(own), []
    qubits = own.shape[1]
    for qubit, syndrome in enumerate(_as_integers(other.T.tocsr())):
        rest, support = syndromes.reduced(syndrome, 1 << qubit)
        if not syndromes.add(rest, support) and stabilizers.add(support):
            found.append(np.frombuffer(support.to_bytes(qubits // 8 + 1, "little"), np.uint8))
    return np.unpackbits(found, axis=1, count=qubits, bitorder="little")
