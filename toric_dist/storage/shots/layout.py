"""What a reader must know of the shots that it is to read."""

from collections.abc import Callable

from toric_dist.storage.shots.arrays import as_bits
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError

Where = Callable[[int], str]
"""Names the place of a row in its file."""


def counting_from(first: int) -> Where:
    return lambda row: f"shot {first + row}"


class ShotLayout:
    """Any bits of one width. A subclass knows more of what they may be.

    Attributes:
        because: why this is the width, for messages.
        observables: how many may follow a shot's bits, as stim appends them.
        prefix: what names one of its bits in the format `dets`.
        advice: ends a message about a shot of the wrong size, in a file.
        shapes: those that one shot may have in an array.
    """

    def __init__(self, width: int, because: str, observables: int = 0, prefix: str = "D") -> None:
        self.width = width
        self.because = because
        self.observables = observables
        self.prefix = prefix
        self.advice = ""
        self.shapes: tuple[tuple[int, ...], ...] = ((width,),)

    def as_rows(self, array: Array) -> Array:
        """(shots, *shape) -> (shots, width)."""
        if array.shape == (0,) or array.shape[1:] in self.shapes:
            return array.reshape(len(array), self.width)
        found = f"shot 0 has {array.shape[1]} bits" if array.ndim == 2 else f"the shape is {array.shape}"
        expected = " or ".join(f"(shots, {', '.join(map(str, shape))})" for shape in self.shapes)
        raise InputError(f"{found}; {self.because}, expected {expected}{self._hint(array)}")

    def _hint(self, array: Array) -> str:
        if array.shape[1:] == (self.width + self.observables,):
            return f". If the observables are appended, leave them out: shots[:, :{self.width}]"
        if array.shape[1:] == ((self.width + 7) // 8,):
            return f". If they are bit-packed, take np.unpackbits(shots, axis=1, count={self.width}, bitorder='little')"
        return ""

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        """`rows` as bits, or an `InputError` that names the first impossible one."""
        return as_bits(rows, where)

    def checked_packed(self, rows: Bits, where: Where) -> Bits:
        """The same for bit-packed rows, which stay packed."""
        self.checked(unpacked(rows, self.width), where)
        return rows

    def misfit(self, rows: Bits) -> float:
        """Lower for the more natural of two ways to read the same bytes. `rows` are bit-packed, here and below."""
        return 0

    def doubt(self, rows: Bits) -> str | None:
        """Why these shots, though possible, plainly come from something else."""
        return None
