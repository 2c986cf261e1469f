"""Shared memory. It has no name in the file system, so it goes with the last process that maps it."""

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from toric_dist.support.arrays import Array, Floats
from toric_dist.support.children import SPAWN
from toric_dist.training.messages import Layout, Message


class SharedArray:
    """Zeros at first. A child that gets it as an argument sees the same memory."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._shape = shape
        self._dtype = np.dtype(dtype)
        self._memory: Any = SPAWN.RawArray("B", math.prod(shape) * self._dtype.itemsize)

    @property
    def array(self) -> Array:
        return np.ndarray(self._shape, self._dtype, self._memory)


class Slots:
    """Room for `count` messages. A slot belongs to whichever role last took its number from a queue."""

    def __init__(self, layout: Layout, count: int) -> None:
        self._fields = {name: SharedArray((count, *field.shape), field.dtype) for name, field in layout.items()}

    def __getitem__(self, slot: int) -> Message:
        return {name: field.array[slot] for name, field in self._fields.items()}

    def __setitem__(self, slot: int, message: Message) -> None:
        for name, field in self._fields.items():
            field.array[slot] = message[name]


class WeightBoard:
    """One writer and any number of readers, without a lock, so that no reader can hold the writer up.

    Versions alternate between two buffers. A reader that is overtaken mid-copy finds that the checksum, which
    covers the version too, does not match; this holds however the hardware orders the writes.
    """

    def __init__(self, size: int) -> None:
        self._buffers = SharedArray((2, size), np.float32)
        self._checksums = SharedArray((2,), np.uint32)
        self._version = SharedArray((), np.int64)
        self.seen = 0
        """The version that this process last took."""

    def publish(self, weights: Floats) -> None:
        version = int(self._version.array) + 1
        self._buffers.array[version % 2] = weights
        self._checksums.array[version % 2] = zlib.crc32(self._buffers.array[version % 2].data, version)
        self._version.array[...] = version

    def take(self) -> Floats | None:
        """A whole snapshot newer than the last one taken; or None, if there is none or the writer got in the way."""
        version = int(self._version.array)
        if version == self.seen:
            return None
        weights: Floats = self._buffers.array[version % 2].copy()
        if zlib.crc32(weights.data, version) != self._checksums.array[version % 2]:
            return None
        self.seen = version
        return weights
