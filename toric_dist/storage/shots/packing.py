"""Rows of bits as stim packs them: eight to a byte, the first lowest."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Bits


class Packed(NamedTuple):
    rows: Bits
    width: int


def packed(bits: Array) -> Bits:
    return np.packbits(bits, axis=1, bitorder="little")


def unpacked(rows: Bits, width: int) -> Bits:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")
