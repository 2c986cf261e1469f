"""The one check of syndromes that come from outside."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.arrays import Array, Bits
from toric_dist.errors import InputError


def as_array(values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        lengths = [np.size(row) for row in values] if isinstance(values, list | tuple) else []
        if uneven := [shot for shot, length in enumerate(lengths) if length != lengths[0]]:
            raise InputError(f"shot {uneven[0]} has {lengths[uneven[0]]} bits, and shot 0 has {lengths[0]}") from None
        raise InputError(f"syndromes must be a rectangular array of 0 and 1 ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"syndromes must be the numbers 0 and 1, not values of type {array.dtype}")
    return array


def as_rows(array: Array, d: int) -> Array:
    """(shots, 2d²) or (shots, 2, d, d) -> (shots, 2d²)."""
    n = 2 * d * d
    if array.shape != (0,) and array.shape[1:] not in ((n,), (2, d, d)):
        found = f"shot 0 has {array.shape[1]} bits" if array.ndim == 2 else f"the shape is {array.shape}"
        raise InputError(f"{found}; at d={d}, expected (shots, {n}) or (shots, 2, {d}, {d})")
    return array.reshape(len(array), n)


def checked_syndromes(rows: Array, where: Callable[[int], str] = "shot {}".format) -> Bits:
    """A uint8 copy of (shots, n), or an error about the first shot that no error could have caused."""
    bits = np.ascontiguousarray(rows != 0).view(np.uint8)
    foreign = rows != bits
    odd = np.bitwise_xor.reduce(bits.reshape(len(bits), 2, bits.shape[1] // 2), axis=2)
    for shot in np.flatnonzero(foreign.any(axis=1) | odd.any(axis=1))[:1].tolist():
        if foreign[shot].any():
            bit = foreign[shot].argmax()
            raise InputError(f"{where(shot)}: bit {bit} has the value {rows[shot, bit]}; only 0 and 1 are allowed")
        half = "vertex" if odd[shot, 0] else "plaquette"
        raise InputError(f"{where(shot)}: the {half} checks have odd parity; on a torus, defects come in pairs")
    return bits
