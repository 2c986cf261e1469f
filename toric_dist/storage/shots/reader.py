"""Stream shots from a file, in checked blocks of bounded size."""

import io
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from toric_dist.storage.shots import binary, numpy_files, text
from toric_dist.storage.shots.arrays import as_bits
from toric_dist.storage.shots.formats import format_of
from toric_dist.storage.shots.layout import ShotLayout, Where, counting_from
from toric_dist.storage.shots.packing import Packed, packed, unpacked
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.compression import blaming_compression, decompressed, is_compressed
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say
from toric_dist.support.text import as_text

_BINARY: dict[str, Callable[..., Iterator[Array | Packed]]] = {
    "b8": binary.read_b8,
    "r8": binary.read_r8,
    "ptb64": binary.read_ptb64,
}
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1"


class Block(NamedTuple):
    """Both are bit-packed."""

    shots: Bits
    flips: Bits
    """The observables that were appended to the shots: (shots, 0) if none were."""


def read_shots(
    stream: io.BufferedReader, kind: str, layout: ShotLayout, name: str, *, appended: bool = False
) -> Iterator[Bits]:
    """Bit-packed blocks. A decoder must not see the true observables, so appended ones are dropped."""
    for number, block in enumerate(read_blocks(stream, kind, layout, name, appended=appended)):
        if not number and block.flips.size and kind != "dets" and not appended:
            level = "warning" if kind == "b8" else "note"  # b8 does not state its width, so there it is a guess
            say(
                f"{level}: {name} has {layout.observables} more bits in each shot; ignoring them as appended "
                "observables (--appended says so)"
            )
        yield block.shots


def read_blocks(
    stream: io.BufferedReader, kind: str, layout: ShotLayout, name: str, *, appended: bool = False
) -> Iterator[Block]:
    """`appended` states what some formats cannot show. An error names the file, the shot (from 0) and the cause."""
    with blaming(name):
        for rows, where in read_values(stream, kind, layout, appended=appended):
            yield as_block(rows, layout, where)


def read_file(path: Path, layout: ShotLayout, *, appended: bool = False) -> Block:
    """All of it, in the format that its name gives."""
    shots = bytearray()
    flips = bytearray()
    count = 0
    try:
        with path.expanduser().open("rb") as stream:
            for block in read_blocks(stream, format_of(path), layout, str(path), appended=appended):
                shots += block.shots.tobytes()
                flips += block.flips.tobytes()
                count += len(block.shots)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not count:
        raise InputError(f"{path} holds no shots")
    return Block._make(np.frombuffer(data, np.uint8).reshape(count, len(data) // count) for data in (shots, flips))


def read_values(
    stream: io.BufferedReader, kind: str, layout: ShotLayout, *, appended: bool = False
) -> Iterator[tuple[Array | Packed, Where]]:
    """Blocks as the file holds them, unchecked; and the places of their rows."""
    if is_compressed(stream, may_be_any_bytes=kind in _BINARY):
        stream = decompressed(stream)
    first = 0
    for rows, lines in _rows(stream, _true_format(stream, kind), layout, appended):
        yield rows, text.places(lines, first) if lines else counting_from(first)
        first += len(rows.rows if isinstance(rows, Packed) else rows)


def as_block(rows: Array | Packed, layout: ShotLayout, where: Where) -> Block:
    if isinstance(rows, Packed):
        if rows.width == layout.width:
            return Block(layout.checked_packed(rows.rows, where), rows.rows[:, :0])
        rows = unpacked(*rows)
    return Block(
        packed(layout.checked(rows[:, : layout.width], where)), packed(as_bits(rows[:, layout.width :], where))
    )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    with blaming_compression(name):
        try:
            yield
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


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
) -> Iterator[tuple[Array | Packed, tuple[int, ...]]]:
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
