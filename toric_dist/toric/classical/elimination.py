"""Gaussian elimination on antisymmetric matrices, one in each vector lane, and its derivative.

Only the entries above the diagonal are kept. A step (a, b, keep) scales modes a and b, joins them, and either leaves
their sum in both (keep = 1) or starts them afresh (keep = 0). The product of the pivots is a Pfaffian.
"""

from typing import Any

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import kernel
from toric_dist.support.lanes import LANES, aligned_lanes, load, store

_LEAST_PIVOT = 1e-7  # two classes that tie cancel exactly; this breaks the tie by as little as float64 can bear


@kernel
def eliminate(matrix: Floats, steps: Indices, scales: Floats, pivots: Floats, tape: Floats) -> None:
    """Run `steps` on `matrix` (size, size, lanes) with `scales` (steps, 2, lanes), and fill `pivots` (steps, lanes).

    `tape` (steps, size, 2, lanes) keeps the two scaled columns for `unwind`. One of length 1 is scratch space.
    """
    size = len(matrix)
    for step in range(len(steps)):
        a = steps[step, 0]
        b = steps[step, 1]
        keep = steps[step, 2]
        t = min(step, len(tape) - 1)
        scale_a = load(scales, (step, 0))
        scale_b = load(scales, (step, 1))
        store(pivots, (step,), 1 + scale_a * scale_b * _entry(matrix, a, b))
        for lane in range(LANES):
            pivots[step, lane] = pivots[step, lane] if abs(pivots[step, lane]) > _LEAST_PIVOT else _LEAST_PIVOT
        inverse = 1 / load(pivots, (step,))
        _set_entry(matrix, a, b, 0.0)
        for i in range(size):
            store(tape, (t, i, 0), scale_a * _entry(matrix, i, a))
            store(tape, (t, i, 1), scale_b * _entry(matrix, i, b))
        for i in range(size):
            u = load(tape, (t, i, 0)) * inverse
            v = load(tape, (t, i, 1)) * inverse
            for j in range(i + 1, size):
                store(matrix, (i, j), load(matrix, (i, j)) + v * load(tape, (t, j, 0)) - u * load(tape, (t, j, 1)))
            _set_entry(matrix, i, a, keep * (u + v))
            _set_entry(matrix, i, b, keep * (u + v))
        _set_entry(matrix, b, a, 1.0)


@kernel
def unwind(
    adjoint: Floats, steps: Indices, scales: Floats, pivots: Floats, tape: Floats, seed: Any, slopes: Floats
) -> None:
    """Differentiate `seed` times the sum of log |pivot|, last step first.

    `adjoint` is the derivative by the matrix, updated in place. `slopes` (steps, 2, lanes) gets those by log scale.
    """
    size = len(adjoint)
    by = aligned_lanes((size, 3), np.float64)  # by the two columns and by their sum, each times the pivot
    for step in range(len(steps) - 1, -1, -1):
        a = steps[step, 0]
        b = steps[step, 1]
        keep = steps[step, 2]
        scale_a = load(scales, (step, 0))
        scale_b = load(scales, (step, 1))
        pivot = load(pivots, (step,))
        _set_entry(adjoint, a, b, 0.0)
        for i in range(size):
            by_sum = keep * (_entry(adjoint, i, a) + _entry(adjoint, i, b))
            for k in range(3):
                store(by, (i, k), by_sum)
        inverse = 1 / pivot
        along_u = along_v = through_columns = 0 * pivot
        for i in range(size):
            u = load(tape, (step, i, 0))
            v = load(tape, (step, i, 1))
            by_u = load(by, (i, 0))
            by_v = load(by, (i, 1))
            for j in range(i + 1, size):
                entry = load(adjoint, (i, j))
                by_u = by_u - entry * load(tape, (step, j, 1))
                by_v = by_v + entry * load(tape, (step, j, 0))
                store(by, (j, 0), load(by, (j, 0)) + entry * v)
                store(by, (j, 1), load(by, (j, 1)) - entry * u)
            along_u = along_u + by_u * u
            along_v = along_v + by_v * v
            through_columns = through_columns + by_u * u + load(by, (i, 2)) * v
            _set_entry(adjoint, i, a, by_u * inverse * scale_a)
            _set_entry(adjoint, i, b, by_v * inverse * scale_b)
        by_pivot = (seed - through_columns * inverse) * inverse
        _set_entry(adjoint, a, b, by_pivot * scale_a * scale_b)
        store(slopes, (step, 0), along_u * inverse + by_pivot * (pivot - 1))
        store(slopes, (step, 1), along_v * inverse + by_pivot * (pivot - 1))


@kernel
def _entry(matrix: Floats, i: int, j: int) -> Any:
    return np.sign(j - i) * load(matrix, (min(i, j), max(i, j)))


@kernel
def _set_entry(matrix: Floats, i: int, j: int, value: Any) -> None:
    store(matrix, (min(i, j), max(i, j)), np.sign(j - i) * value)
