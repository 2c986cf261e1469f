"""Many small matrix products inside a kernel, with a block of sums held in the CPU's vector registers."""

from typing import Any

from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import inner, stage
from toric_dist.support.lanes import IN_ONE_REGISTER, load, spread, store

_ROWS = 6
_VECTORS = 3 if IN_ONE_REGISTER else 1  # a larger block spills, and takes three times as long


@stage
def multiply(left: Floats, right: Floats, out: Floats, add: bool) -> None:
    """Each `out[i]` becomes `left[i] @ right[i]`, or grows by it. The columns of `right` and `out` are in lanes."""
    matrices, count, length = left.shape
    vectors = out.shape[2]
    for i in range(matrices):
        for v in range(0, vectors, _VECTORS):
            has_second = _VECTORS > 1 and v + 1 < vectors
            has_third = _VECTORS > 2 and v + 2 < vectors
            for top in range(0, count, _ROWS):
                rows = _rows_from(top, count - 1)
                first = _started(out, i, rows, v, add)
                second = _started(out, i, rows, v + 1, add and has_second)
                third = _started(out, i, rows, v + 2, add and has_third)
                for k in range(length):
                    weights = _column(left, i, rows, k)
                    first = _added(first, weights, load(right, (i, k, v)))
                    if has_second:
                        second = _added(second, weights, load(right, (i, k, v + 1)))
                    if has_third:
                        third = _added(third, weights, load(right, (i, k, v + 2)))
                _finish(out, i, rows, v, first)
                if has_second:
                    _finish(out, i, rows, v + 1, second)
                if has_third:
                    _finish(out, i, rows, v + 2, third)


@inner
def _rows_from(top: int, last: int) -> tuple[int, ...]:
    """Past the last row, a block repeats that row."""
    return top, min(top + 1, last), min(top + 2, last), min(top + 3, last), min(top + 4, last), min(top + 5, last)


@inner
def _started(out: Floats, i: int, rows: tuple[int, ...], v: int, add: bool) -> tuple[Any, ...]:
    if not add:
        return spread(0), spread(0), spread(0), spread(0), spread(0), spread(0)
    return (
        load(out, (i, rows[0], v)),
        load(out, (i, rows[1], v)),
        load(out, (i, rows[2], v)),
        load(out, (i, rows[3], v)),
        load(out, (i, rows[4], v)),
        load(out, (i, rows[5], v)),
    )


@inner
def _column(left: Floats, i: int, rows: tuple[int, ...], k: int) -> tuple[float, ...]:
    a, b, c, e, f, g = rows
    return left[i, a, k], left[i, b, k], left[i, c, k], left[i, e, k], left[i, f, k], left[i, g, k]


@inner
def _added(sums: tuple[Any, ...], weights: tuple[float, ...], vector: Any) -> tuple[Any, ...]:
    return (
        sums[0] + weights[0] * vector,
        sums[1] + weights[1] * vector,
        sums[2] + weights[2] * vector,
        sums[3] + weights[3] * vector,
        sums[4] + weights[4] * vector,
        sums[5] + weights[5] * vector,
    )


@inner
def _finish(out: Floats, i: int, rows: tuple[int, ...], v: int, sums: tuple[Any, ...]) -> None:
    for row in range(_ROWS):
        store(out, (i, rows[row], v), sums[row])
