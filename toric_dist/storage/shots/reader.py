"""Stream shots from a file, in checked blocks of bounded size."""

import io
import itertools
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from toric_dist.storage.shots import text
from toric_dist.storage.shots.arrays import as_array
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError
from toric_dist.support.text import as_text

_BLOCK_BITS = 1 << 20


def block_shots(width: int) -> int:
    return max(16, min(4096, _BLOCK_BITS // width))


def read_shots(stream: io.BufferedReader, kind: str, layout: ShotLayout, name: str) -> Iterator[Bits]:
    """Blocks (shots, width). An error names the file, the shot (counting from 0) and the cause."""
    try:
        if kind != "npy" and stream.peek(6).startswith(npy.MAGIC_PREFIX):
            raise InputError("it is a .npy file; add --in-format npy")
        if kind in ("b8", "npy"):
            first = 0
            for rows in _b8(stream, layout) if kind == "b8" else _npy(stream, layout):
                yield layout.checked(rows, _counting_from(first))
                first += len(rows)
        else:
            yield from _text(stream, kind, layout)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _counting_from(first: int, lines: tuple[int, ...] = ()) -> Callable[[int], str]:
    return lambda row: text.place(lines[row], first + row) if lines else f"shot {first + row}"


def _text(stream: io.BufferedReader, kind: str, layout: ShotLayout) -> Iterator[Bits]:
    shots = text.read_lines(as_text(stream), kind, layout.width)
    for first in itertools.count(0, block_shots(layout.width)):
        if not (block := list(itertools.islice(shots, block_shots(layout.width)))):
            return
        lines, bits = zip(*block, strict=True)
        rows = np.frombuffer("".join(bits).encode(), np.uint8).reshape(len(block), -1) & 1
        yield layout.checked(rows, _counting_from(first, lines))


def _b8(stream: io.BufferedReader, layout: ShotLayout) -> Iterator[Array]:
    n = layout.width
    first = 0
    size = (n + 7) // 8
    while data := stream.read(size * block_shots(layout.width)):
        if len(data) % size:
            raise InputError(
                f"shot {first + len(data) // size} is cut short: a shot is {size} bytes; check {layout.origin}"
            )
        bits = np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, size), axis=1, bitorder="little")
        if bits[:, n:].any():
            raise InputError(
                f"shot {first + bits[:, n:].any(axis=1).argmax()} has bits set beyond its {n}; check {layout.origin}"
            )
        yield bits[:, :n]
        first += len(bits)


def _npy(stream: io.BufferedReader, layout: ShotLayout) -> Iterator[Array]:
    try:
        read_header: Any = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"it is not a .npy file, or it is damaged ({error})") from None
    as_array(np.zeros(0, dtype))  # refuses pickled objects before a byte of them is read
    shots, *each = (1, *shape) if shape in (*layout.shapes, ()) else shape
    layout.as_rows(np.broadcast_to(0, (min(shots, 1), *each)))
    with tempfile.TemporaryFile() as copy:
        if by_columns:  # a shot is scattered over the whole file, and a pipe cannot seek
            shutil.copyfileobj(stream, copy)
        for first in range(0, shots, block_shots(layout.width)):
            count = min(block_shots(layout.width), shots - first)
            if by_columns:
                columns = [_read(copy, dtype, count, column * shots + first) for column in range(math.prod(each))]
                yield layout.as_rows(np.concatenate(columns).reshape((count, *each), order="F"))
            else:
                yield _read(stream, dtype, count * math.prod(each)).reshape(count, -1)


def _read(stream: IO[bytes], dtype: np.dtype[Any], count: int, position: int | None = None) -> Array:
    if position is not None:
        stream.seek(position * dtype.itemsize)
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError("it ends before its last shot: the file is cut short")
    return np.frombuffer(data, dtype)
