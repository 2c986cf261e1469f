"""The alist format: two counts, the weights, and then the entries of each column and of each row, counted from 1.

MacKay's files give the columns first. Those of ldpc's `save_alist` give the rows first, and look no different.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from toric_dist.support.errors import InputError

Fits = Callable[[tuple[int, int]], bool]
"""Whether a matrix of this shape suits the other files."""


def looks_like_alist(rows: list[list[str]]) -> bool:
    return len(rows) > 4 and len(rows[0]) == len(rows[1]) == 2 and rows[0][0] == str(len(rows[2])) != "2"


def from_alist(lines: list[list[str]], fits: Fits, first: str | None) -> Any:
    """`first` is `columns` or `rows`, if the user has said."""
    matrix = _columns_first(lines)
    readings = {"columns": matrix, "rows": matrix.T.tocsr()}
    if first or (matrix.shape[0] == matrix.shape[1] and not (matrix != matrix.T).nnz):
        return readings[first or "columns"]
    fitting = [reading for reading in readings.values() if fits(reading.shape)]
    if len(fitting) == 2:
        raise InputError(
            "an alist does not say which way round it is, and this one fits either way: add --alist-first columns "
            "for MacKay's order, or --alist-first rows for that of ldpc's save_alist"
        )
    return (fitting or [matrix])[0]


def _columns_first(lines: list[list[str]]) -> Any:
    """Zeros pad the lists in some files and not in others, so the weights say where each ends."""
    numbers = np.array([int(word) for line in lines for word in line])
    if len(numbers) < 4 or numbers.min() < 0 or len(numbers) < 4 + numbers[:2].sum():
        raise InputError("an alist begins with its counts of columns and rows, their largest weights, and every weight")
    columns, rows = numbers[:2].tolist()
    column_weights, row_weights, entries = np.split(numbers[4:], [columns, columns + rows])
    entries = entries[entries > 0] - 1
    ones = column_weights.sum()
    if ones != row_weights.sum() or len(entries) not in (ones, 2 * ones):
        raise InputError("its lists are not as long as its weights say; is the alist cut short?")
    by_columns = entries[:ones], np.repeat(np.arange(columns), column_weights)
    matrix = scipy.sparse.csr_array((np.ones(ones, np.uint8), by_columns), (rows, columns))
    by_rows = np.repeat(np.arange(rows), row_weights), entries[ones:]
    if len(entries) > ones and (matrix != scipy.sparse.csr_array((np.ones(ones), by_rows), (rows, columns))).nnz:
        raise InputError("its lists of columns and of rows describe different matrices")
    return matrix
