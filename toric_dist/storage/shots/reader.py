"""Stream shots from a file, in checked blocks of bounded size."""

import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from numpy.lib import format as npy

from toric_dist.storage.shots import binary, numpy_files, text
from toric_dist.storage.shots.arrays import as_bits
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say
from toric_dist.support.text import as_text

_BINARY = {"b8": binary.read_b8, "r8": binary.read_r8, "ptb64": binary.read_ptb64}
_GZIP = b"\x1f\x8b\x08"
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1"


class Block(NamedTuple):
    bits: Bits
    flips: Bits
    """The observables that were appended to the shots: (shots, 0) if none were."""


def read_shots(stream: io.BufferedReader, kind: str, layout: ShotLayout, name: str) -> Iterator[Bits]:
    """Blocks (shots, width). A decoder must not see the true observables, so appended ones are dropped."""
    for number, block in enumerate(read_blocks(stream, kind, layout, name)):
        if not number and block.flips.size and kind != "dets":
            say(
                f"note: {name} has {block.flips.shape[1]} more bits in each shot; ignoring them as appended observables"
            )
        yield block.bits


def read_blocks(
    stream: io.BufferedReader, kind: str, layout: ShotLayout, name: str, *, appended: bool = False
) -> Iterator[Block]:
    """`appended` states what some formats cannot show. An error names the file, the shot (from 0) and the cause."""
    first = 0
    try:
        if stream.peek(3).startswith(_GZIP) and (
            kind not in _BINARY or name.lower().endswith(".gz") or name == "stdin"
        ):
            stream = io.BufferedReader(cast(io.RawIOBase, gzip.GzipFile(fileobj=stream)))
        for rows, lines in _rows(stream, _true_format(stream, kind), layout, appended):
            where = _counting_from(first, lines)
            block = Block(layout.checked(rows[:, : layout.width], where), as_bits(rows[:, layout.width :], where))
            if not first and (doubt := layout.doubt(block.bits)):
                say(f"warning: {name}: {doubt}")
            first += len(rows)
            yield block
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: its compressed data is damaged or cut short ({error})") from None


def _true_format(stream: io.BufferedReader, kind: str) -> str:
    """A file that begins by saying what it is, is that."""
    head = stream.peek(8)
    if head.startswith(_OLD_WORKBOOK):
        raise InputError("it is a spreadsheet's workbook; save the sheet as CSV, with one shot a row")
    if head.startswith(npy.MAGIC_PREFIX):
        return "npy"
    return "npz" if head.startswith(_ZIP) and kind not in _BINARY else kind


def _rows(
    stream: io.BufferedReader, kind: str, layout: ShotLayout, appended: bool
) -> Iterator[tuple[Array, tuple[int, ...]]]:
    """Blocks of values, and for text the line of each row."""
    if kind in _BINARY:
        yield from ((rows, ()) for rows in _BINARY[kind](stream, layout, appended) if len(rows))
    elif kind in ("npy", "npz"):
        read = numpy_files.read_npy if kind == "npy" else numpy_files.read_npz
        yield from ((rows, ()) for rows in read(stream, layout))
    else:
        shots = text.read_lines(as_text(stream), kind, layout, appended)
        while block := list(itertools.islice(shots, binary.block_shots(layout.width))):
            lines, bits = zip(*block, strict=True)
            yield np.frombuffer("".join(bits).encode(), np.uint8).reshape(len(block), -1) & 1, lines


def _counting_from(first: int, lines: tuple[int, ...]) -> Where:
    return lambda row: text.place(lines[row], first + row) if lines else f"shot {first + row}"
