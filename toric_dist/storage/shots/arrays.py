"""Shots as callers hold them in memory."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError


def as_array(values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        lengths = [np.size(row) for row in values] if isinstance(values, list | tuple) else []
        if uneven := [shot for shot, length in enumerate(lengths) if length != lengths[0]]:
            raise InputError(f"shot {uneven[0]} has {lengths[uneven[0]]} bits, and shot 0 has {lengths[0]}") from None
        raise InputError(f"shots must be a rectangular array of 0 and 1 ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"shots must be the numbers 0 and 1, not values of type {array.dtype}")
    return array


def as_bits(rows: Array, where: Callable[[int], str]) -> Bits:
    """A uint8 copy of (shots, width), or an error about the first value that is neither 0 nor 1."""
    bits = np.ascontiguousarray(rows != 0).view(np.uint8)
    if (foreign := rows != bits).any():
        shot, bit = np.argwhere(foreign)[0]
        raise InputError(f"{where(shot)}: bit {bit} has the value {rows[shot, bit]}; only 0 and 1 are allowed")
    return bits
