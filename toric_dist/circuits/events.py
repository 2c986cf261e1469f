"""Detection events and observable flips, as arrays that come from outside and as bit-packed rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from toric_dist.storage.shots.arrays import as_bits
from toric_dist.support.arrays import Array, Bits, Indices
from toric_dist.support.errors import InputError


@dataclass(frozen=True)
class FlatLayout:
    """The `ShotLayout` of a circuit's events, flips or measurements."""

    width: int
    unit: str = "detectors"
    check: Callable[[Bits, Callable[[int], str]], None] | None = None
    """Is given bit-packed shots."""
    origin = "the circuit"

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        return ((self.width,),)

    def as_rows(self, array: Array) -> Array:
        if array.shape != (0,) and array.shape[1:] != (self.width,):
            found = f"shot 0 has {array.shape[1]} bits" if array.ndim == 2 else f"the shape is {array.shape}"
            raise InputError(f"{found}; the circuit has {self.width} {self.unit}, so expected (shots, {self.width})")
        return array.reshape(len(array), self.width)

    def checked(self, rows: Array, where: Callable[[int], str] = "shot {}".format) -> Bits:
        bits = as_bits(rows, where)
        if self.check:
            self.check(packed(bits), where)
        return bits


def packed(bits: Bits) -> Bits:
    """As stim packs them: the first bit is the lowest."""
    return np.packbits(bits, axis=1, bitorder="little")


def unpacked(rows: Bits, width: int) -> Bits:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def classes_of(packed_flips: Bits) -> Indices:
    """(shots, bytes) -> (shots,): the observables as one number, the first in bit 0."""
    return np.pad(packed_flips, ((0, 0), (0, 8 - packed_flips.shape[1]))).view("<u8")[:, 0]


def flips_of(classes: Indices, observables: int) -> Bits:
    """(shots,) -> (shots, observables)."""
    return unpacked(classes.astype("<u8")[:, None].view(np.uint8), observables)
