"""Our check matrices, and the way from someone else's numbering of the toric code to ours."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, issparse

from toric_dist.storage.shots.arrays import as_array
from toric_dist.support.arrays import Indices
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D, Lattice, lattice_of


class Matrices(NamedTuple):
    """Sparse, over the qubits. X checks and X logicals detect Z errors; Z checks and Z logicals detect X errors."""

    x_checks: csr_matrix
    z_checks: csr_matrix
    x_logicals: csr_matrix
    z_logicals: csr_matrix


class Numbering(NamedTuple):
    d: int
    qubits: Indices
    """(n,): their number for each of our qubits."""
    checks: Indices
    """Their number for each of our checks; or, if they have checks of one kind, for each of our plaquettes."""


def matrices_of(lattice: Lattice) -> Matrices:
    rows = (*np.split(lattice.qubits_of, 2), *np.split(lattice.cuts, 2))
    return Matrices._make(_incidence(qubits, lattice.n) for qubits in rows)


def _incidence(qubits: Indices, n: int) -> csr_matrix:
    starts = np.arange(len(qubits) + 1) * qubits.shape[1]
    return csr_matrix((np.ones(qubits.size, np.uint8), np.sort(qubits).ravel(), starts), shape=(len(qubits), n))


def find_numbering(x_checks: Any, z_checks: Any) -> Numbering:
    """Either may be None. A lone matrix is matched to our plaquettes, whichever kind it is."""
    given = [
        _qubits_of_checks(matrix, name) for matrix, name in ((x_checks, "X"), (z_checks, "Z")) if matrix is not None
    ]
    if not given:
        raise InputError("give the X checks, the Z checks or both")
    if len(given[0]) != len(given[-1]):
        raise _no_toric_code(f"there are {len(given[0])} X checks and {len(given[1])} Z checks")
    lattice = lattice_of(math.isqrt(len(given[0])))
    half = lattice.n // 2
    plaquettes_of = lattice.checks_of[:, 2:] - half
    between = _qubits_between(given[-1])
    numbers = {frozenset(qubits): check for check, qubits in enumerate(given[0].tolist())}
    for plaquettes in _grids(between, lattice.d):
        qubits = np.array([between[first][second] for first, second in plaquettes[plaquettes_of].tolist()])
        if len(given) == 1:
            return Numbering(lattice.d, qubits, plaquettes)
        vertices = [numbers.get(frozenset(own)) for own in qubits[lattice.qubits_of[:half]].tolist()]
        if None not in vertices:
            return Numbering(lattice.d, qubits, np.concatenate([np.array(vertices), half + plaquettes]))
    raise _no_toric_code("its checks do not form a square grid on a torus, with the other kind on its faces")


def _qubits_of_checks(matrix: Any, name: str) -> Indices:
    """(d², 4)."""
    if not issparse(matrix):
        matrix = as_array(matrix)
    if matrix.ndim != 2:
        raise InputError(f"the {name} checks must be a matrix with a row for each check, not of shape {matrix.shape}")
    matrix = csr_matrix(matrix.astype(np.float32))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    checks, qubits = matrix.shape
    d = math.isqrt(checks)
    if (matrix.data != 1).any():
        raise InputError(f"the {name} checks must hold only 0 and 1; reduce them modulo 2")
    if (checks, qubits) != (d * d, 2 * d * d) or not MIN_D <= d <= MAX_D:
        raise _no_toric_code(
            f"the {name} checks have the shape {matrix.shape}, not (d², 2d²) with d from {MIN_D} to {MAX_D}"
        )
    if (matrix.getnnz(axis=1) != 4).any() or (matrix.getnnz(axis=0) != 2).any():
        raise _no_toric_code(f"not every {name} check has four qubits, or not every qubit two {name} checks")
    return np.asarray(matrix.indices.reshape(checks, 4))


def _qubits_between(qubits_of: Indices) -> list[dict[int, int]]:
    """For each check, its neighbours and the qubit that it shares with each."""
    between: list[dict[int, int]] = [{} for _ in qubits_of]
    for qubit, (first, second) in enumerate((np.argsort(qubits_of, axis=None).reshape(-1, 2) // 4).tolist()):
        between[first][second] = between[second][first] = qubit
    return between


def _grids(between: list[dict[int, int]], d: int) -> Iterator[Indices]:
    """Every way to lay the checks on a d x d torus with check 0 first, as (d²,), by backtracking.

    Sites are filled as a growing square, so that a wrong turn meets a filled neighbour within a step or two.
    """
    sites = sorted(np.ndindex(d, d), key=lambda site: (max(site), min(site), site))
    grid = np.full((d, d), -1)
    used: set[int] = set()
    options = [[0]]
    while options:
        site = sites[len(options) - 1]
        used.discard(int(grid[site]))
        grid[site] = -1
        if not options[-1]:
            options.pop()
            continue
        grid[site] = options[-1].pop()
        used.add(int(grid[site]))
        if len(options) == len(sites):
            yield grid.flatten()
            continue
        row, column = sites[len(options)]
        around = [
            grid[row - 1, column],
            grid[(row + 1) % d, column],
            grid[row, column - 1],
            grid[row, (column + 1) % d],
        ]
        options.append(sorted(set.intersection(*(set(between[check]) for check in around if check >= 0)) - used))


def _no_toric_code(cause: str) -> InputError:
    return InputError(
        f"these matrices are no toric code: {cause}. For any other code that can be matched, write a stim circuit or "
        "detector error model, and use --circuit or CircuitDecoder"
    )
