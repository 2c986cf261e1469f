"""Light logical operators among a few thousand columns, by information sets (Lee and Brickell).

A basis of the columns wanders by single exchanges. Any other column, or pair of them, is then completed by those of the
basis to something that flips no check, and that is light wherever an operator lies mostly within the basis.
"""

import numpy as np

from toric_dist.support.arrays import Flags, Floats, Indices, Words
from toric_dist.support.compiled import inner, int64, kernel, popcount, trailing_zeros, unsigned

NONE = -1
_CLASS, _KEY = -2, -1
_LONGEST = 40  # columns, of an operator
_MOST = 1 << 15  # operators
_REACH = 7.0  # in cost, beyond the lightest. That is a thousandth of its failures.


def light_operators(
    columns: Words, costs: Floats, present: int, scans: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Distinct ones, as rows that end with `NONE`, and their costs. None has a part that flips no check.

    `columns` is (columns, words): the checks, and in the last word the class. Only the first `present` enter the basis.
    An operator has at most one of the others, and that is its first.
    """
    table = np.vstack([columns.T, rng.integers(2**64, size=len(columns), dtype=np.uint64)])
    chances = np.exp(-costs[:present])
    exchanges = min(present, 64 * (len(table) - 2)) // 2 + 1
    entering = np.searchsorted(np.cumsum(chances) / chances.sum(), rng.random((scans, exchanges))).clip(max=present - 1)
    rows, totals = np.empty((_MOST, _LONGEST), np.int32), np.empty(_MOST)
    table = np.ascontiguousarray(table)
    count = _search(table, costs, present, entering, rng.random(entering.shape), rows, totals)
    return rows[:count], totals[:count]


@kernel
def _search(
    table: Words, costs: Floats, present: int, entering: Indices, draws: Floats, rows: Indices, totals: Floats
) -> int:
    """A column enters by its chance, and any that completes it may leave. So a basis is as likely as its columns."""
    words, columns = len(table) - 2, table.shape[1]
    basis = np.full(64 * words, NONE)
    is_basic, is_hit, seen = np.zeros(columns, np.bool_), np.zeros(columns, np.uint64), {unsigned(0)}
    members = np.zeros(64 * words + 2, np.int64)
    for column in range(present):
        for row in members[: _rows_of(table, column, int64(NONE), members)]:
            if basis[row] == NONE and not is_basic[column]:
                _exchange(table, basis, is_basic, row, column, is_hit)
    count, bound, cheapest = int64(0), np.inf, costs.min()
    for scan in range(len(entering)):
        for step in range(entering.shape[1]):
            column = entering[scan, step]
            size = _rows_of(table, column, int64(NONE), members)
            if size and not is_basic[column]:
                _exchange(table, basis, is_basic, members[int64(draws[scan, step] * size)], column, is_hit)
        outside = np.flatnonzero(~is_basic)
        leading, partners = table[0][outside], int64(np.searchsorted(outside, present))
        for place, first in enumerate(outside):
            most = min(_LONGEST - 2.0, (bound - costs[first]) / cheapest)
            for other in range(NONE, min(place, partners)):
                if other != NONE and popcount(leading[place] ^ leading[other]) + 1 > most:
                    continue
                second = NONE if other == NONE else outside[other]
                if not _is_an_operator(table, first, second, most):
                    continue
                size = _rows_of(table, first, second, members)
                total = costs[first] + costs[second] * (second != NONE)
                for k in range(size):
                    total += costs[basis[members[k]]]
                key = table[_KEY, first] ^ table[_KEY, second] * unsigned(second != NONE)
                if total >= bound or key in seen:
                    continue
                seen.add(key)
                rows[count] = NONE
                rows[count, 0], rows[count, size + 1], totals[count] = first, second, total
                for k in range(size):
                    rows[count, k + 1] = basis[members[k]]
                count += 1
                if first < present:
                    bound = min(bound, total + _REACH)
                if count == len(rows):
                    bound = min(bound, totals.max() - 0.5)
                    count = _keep_below(bound, rows, totals, count)
    return _keep_below(bound, rows, totals, count)


@inner
def _is_an_operator(table: Words, first: int, second: int, most: float) -> bool:
    """Whether at most so many of the basis complete these two, to one that changes the class and is in one piece."""
    is_pair, size, overlap = unsigned(second != NONE), 0, unsigned(second == NONE)
    if table[_CLASS, first] == table[_CLASS, second] * is_pair:
        return False
    for word in range(len(table) - 2):
        size += popcount(table[word, first] ^ table[word, second] * is_pair)
        overlap |= table[word, first] & table[word, second]
    return overlap != 0 and size <= most


@inner
def _rows_of(table: Words, first: int, second: int, out: Indices) -> int:
    size = 0
    for word in range(len(table) - 2):
        bits = table[word, first] ^ table[word, second] * unsigned(second != NONE)
        while bits:
            out[size] = 64 * word + int64(trailing_zeros(bits))
            size += 1
            bits &= bits - unsigned(1)
    return size


@inner
def _exchange(table: Words, basis: Indices, is_basic: Flags, row: int, column: int, is_hit: Words) -> None:
    if basis[row] != NONE:
        is_basic[basis[row]] = False
    basis[row], is_basic[column] = column, True
    own, shift = row >> 6, unsigned(row & 63)
    for other in range(unsigned(0), unsigned(len(is_hit))):
        is_hit[other] = unsigned(0) - (table[own, other] >> shift & unsigned(1))
    for word in range(len(table)):
        change = table[word, column] ^ unsigned(word == own) << shift
        for other in range(unsigned(0), unsigned(len(is_hit))):
            table[word, other] ^= change & is_hit[other]


@inner
def _keep_below(bound: float, rows: Indices, totals: Floats, count: int) -> int:
    kept = 0
    for own in range(count):
        totals[kept] = totals[own]
        for k in range(_LONGEST):
            rows[kept, k] = rows[own, k]
        kept += totals[own] < bound
    return kept
