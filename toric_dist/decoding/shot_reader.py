"""Stream syndromes from a file, in checked blocks of bounded size."""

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

from toric_dist.arrays import Array, Bits
from toric_dist.decoding import shot_text
from toric_dist.decoding.syndromes import as_array, as_rows, checked_syndromes
from toric_dist.errors import InputError
from toric_dist.text import as_text

_BLOCK_BITS = 1 << 20


def block_shots(d: int) -> int:
    return max(256, min(4096, _BLOCK_BITS // (2 * d * d)))


def read_syndromes(stream: io.BufferedReader, kind: str, d: int, name: str) -> Iterator[Bits]:
    """Blocks (shots, 2d²). An error names the file, the shot (counting from 0) and the cause."""
    try:
        if kind != "npy" and stream.peek(6).startswith(npy.MAGIC_PREFIX):
            raise InputError("it is a .npy file; add --in-format npy")
        if kind in ("b8", "npy"):
            first = 0
            for rows in _b8(stream, d) if kind == "b8" else _npy(stream, d):
                yield checked_syndromes(rows, _counting_from(first))
                first += len(rows)
        else:
            yield from _text(stream, kind, d)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _counting_from(first: int, lines: tuple[int, ...] = ()) -> Callable[[int], str]:
    return lambda row: shot_text.place(lines[row], first + row) if lines else f"shot {first + row}"


def _text(stream: io.BufferedReader, kind: str, d: int) -> Iterator[Bits]:
    shots = shot_text.read_lines(as_text(stream), kind, 2 * d * d)
    for first in itertools.count(0, block_shots(d)):
        if not (block := list(itertools.islice(shots, block_shots(d)))):
            return
        lines, bits = zip(*block, strict=True)
        rows = np.frombuffer("".join(bits).encode(), np.uint8).reshape(len(block), -1) & 1
        yield checked_syndromes(rows, _counting_from(first, lines))


def _b8(stream: io.BufferedReader, d: int) -> Iterator[Array]:
    n, first = 2 * d * d, 0
    size = (n + 7) // 8
    while data := stream.read(size * block_shots(d)):
        if len(data) % size:
            raise InputError(
                f"shot {first + len(data) // size} is cut short: at d={d} a shot is {size} bytes; check --d"
            )
        bits = np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, size), axis=1, bitorder="little")
        if bits[:, n:].any():
            raise InputError(f"shot {first + bits[:, n:].any(axis=1).argmax()} has bits set beyond its {n}; check --d")
        yield bits[:, :n]
        first += len(bits)


def _npy(stream: io.BufferedReader, d: int) -> Iterator[Array]:
    try:
        read_header: Any = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"it is not a .npy file, or it is damaged ({error})") from None
    as_array(np.zeros(0, dtype))  # refuses pickled objects before a byte of them is read
    shots, *each = (1, *shape) if shape in ((2 * d * d,), (2, d, d), ()) else shape
    as_rows(np.broadcast_to(0, (min(shots, 1), *each)), d)
    with tempfile.TemporaryFile() as copy:
        if by_columns:  # a shot is scattered over the whole file, and a pipe cannot seek
            shutil.copyfileobj(stream, copy)
        for first in range(0, shots, block_shots(d)):
            count = min(block_shots(d), shots - first)
            if by_columns:
                columns = [_read(copy, dtype, count, column * shots + first) for column in range(math.prod(each))]
                yield as_rows(np.concatenate(columns).reshape((count, *each), order="F"), d)
            else:
                yield _read(stream, dtype, count * math.prod(each)).reshape(count, -1)


def _read(stream: IO[bytes], dtype: np.dtype[Any], count: int, position: int | None = None) -> Array:
    if position is not None:
        stream.seek(position * dtype.itemsize)
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError("it ends before its last shot: the file is cut short")
    return np.frombuffer(data, dtype)
