"""Stretches of bits that begin anywhere in a row of words."""

import numpy as np

from toric_dist.circuits.errors.words import words_in
from toric_dist.support.arrays import Indices, Words
from toric_dist.support.compiled import stage, unsigned


def stretches(rows: Indices, first: int, length: int, stride: int = 0, count: int = 1) -> Words:
    """(rows, words) -> (count, rows, words): `length` bits from `first`, from `first + stride`, and so on."""
    out = np.zeros((count, len(rows), words_in(length)), np.uint64)
    _copy(rows, first, length, stride, out)
    return out


@stage
def _copy(rows: Indices, first: int, length: int, stride: int, out: Indices) -> None:
    for stretch in range(len(out)):
        word, shift = divmod(first + stretch * stride, 64)
        for row in range(len(rows)):
            for k in range(min(out.shape[2], rows.shape[1] - word)):
                out[stretch, row, k] = rows[row, word + k] >> unsigned(shift)
                if shift and word + k + 1 < rows.shape[1]:
                    out[stretch, row, k] |= rows[row, word + k + 1] << unsigned(64 - shift)
            if length % 64:
                out[stretch, row, -1] &= (unsigned(1) << unsigned(length % 64)) - unsigned(1)
