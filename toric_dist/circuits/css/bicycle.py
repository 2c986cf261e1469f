"""Bivariate bicycle codes, with the schedule of Bravyi et al., arXiv 2308.07915."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import Schedule, schedule_from
from toric_dist.support.arrays import Bits, Indices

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


def bicycle_code(qubits: int) -> tuple[CssCode, Schedule]:
    supports = dict(zip("XZ", _checks(CODES[qubits]), strict=True))
    code = CssCode(*(np.eye(qubits, dtype=np.uint8)[own].sum(axis=1) for own in supports.values()))
    layers = [
        [
            (basis, check, qubit)
            for basis, term in zip("XZ", terms, strict=True)
            if term is not None
            for check, qubit in enumerate(supports[basis][:, term])
        ]
        for terms in zip(_X_ORDER, _Z_ORDER, strict=True)
    ]
    return code, schedule_from(code, layers)


def bicycle_memory(qubits: int, rounds: int, p: float) -> stim.Circuit:
    """In the Z basis, under SI1000."""
    code, schedule = bicycle_code(qubits)
    return css_memory(code, schedule, noise_of(code, "si1000", p), "Z", rounds)


def bicycle_matrices(qubits: int) -> tuple[Bits, Bits]:
    """The Z checks and the logical Z operators, one a row."""
    code, _ = bicycle_code(qubits)
    return code.matrices["Z"].toarray().astype(np.uint8), code.logicals["Z"]


def _checks(code: Bicycle) -> tuple[Indices, Indices]:
    """Each is (checks, 6): the qubits of the X checks [A, B], and of the Z checks [B, A] transposed."""
    cells = np.arange(np.prod(code.torus)).reshape(code.torus)
    ahead, behind = (
        np.stack([np.roll(cells, (sign * x, sign * y), (0, 1)).ravel() for x, y in code.terms], axis=1)
        for sign in (-1, 1)
    )
    sides = np.repeat([0, cells.size], 3)
    return ahead + sides, np.roll(behind, 3, axis=1) + sides
