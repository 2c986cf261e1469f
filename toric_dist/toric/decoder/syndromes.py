"""The one check of syndromes that come from outside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from toric_dist.storage.shots.arrays import as_bits
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError


def as_rows(array: Array, d: int) -> Array:
    """(shots, 2d²) or (shots, 2, d, d) -> (shots, 2d²)."""
    n = 2 * d * d
    if array.shape != (0,) and array.shape[1:] not in ((n,), (2, d, d)):
        found = f"shot 0 has {array.shape[1]} bits" if array.ndim == 2 else f"the shape is {array.shape}"
        raise InputError(f"{found}; at d={d}, expected (shots, {n}) or (shots, 2, {d}, {d})")
    return array.reshape(len(array), n)


def checked_syndromes(rows: Array, where: Callable[[int], str] = "shot {}".format) -> Bits:
    """A uint8 copy of (shots, n), or an error about the first shot that no error could have caused."""
    bits = as_bits(rows, where)
    odd = np.bitwise_xor.reduce(bits.reshape(len(bits), 2, bits.shape[1] // 2), axis=2)
    for shot in np.flatnonzero(odd.any(axis=1))[:1].tolist():
        half = "vertex" if odd[shot, 0] else "plaquette"
        raise InputError(f"{where(shot)}: the {half} checks have odd parity; on a torus, defects come in pairs")
    return bits


@dataclass(frozen=True)
class SyndromeLayout:
    """The `ShotLayout` of the toric code."""

    d: int
    origin = "--d"

    @property
    def width(self) -> int:
        return 2 * self.d**2

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return (self.width,), (2, self.d, self.d)

    def as_rows(self, array: Array) -> Array:
        return as_rows(array, self.d)

    def checked(self, rows: Array, where: Callable[[int], str]) -> Bits:
        return checked_syndromes(rows, where)
