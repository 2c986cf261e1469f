"""What a reader must know of the shots that it is to read."""

from collections.abc import Callable
from typing import Protocol

from toric_dist.support.arrays import Array, Bits


class ShotLayout(Protocol):
    @property
    def width(self) -> int:
        """Bits in a shot."""

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shapes that one shot may have in an array."""

    @property
    def origin(self) -> str:
        """The flag that the width follows from, for messages."""

    def as_rows(self, array: Array) -> Array:
        """(shots, *shape) -> (shots, width), or an `InputError`."""

    def checked(self, rows: Array, where: Callable[[int], str]) -> Bits:
        """`rows` as bits, or an `InputError` that names the first impossible one by `where`."""
