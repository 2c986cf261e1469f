"""`.npy` and `.npz`, streamed. Nothing is unpickled."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from toric_dist.storage.shots.arrays import require_numbers
from toric_dist.storage.shots.binary import block_shots, checked_padding
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.packing import Packed
from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError


class _Header(NamedTuple):
    shots: int
    shape: tuple[int, ...]
    """Of one shot."""
    by_columns: bool
    dtype: np.dtype[Any]
    packed: bool


def read_npy(stream: IO[bytes], layout: ShotLayout) -> Iterator[Array | Packed]:
    header = _header(stream, layout)
    size = math.prod(header.shape)
    with tempfile.TemporaryFile() as copy:
        if header.by_columns:  # a shot is scattered over the whole file, and a pipe cannot seek
            shutil.copyfileobj(stream, copy)
        for first in range(0, header.shots, block_shots(layout.width)):
            count = min(block_shots(layout.width), header.shots - first)
            if header.by_columns:
                columns = [_read(copy, header.dtype, count, column * header.shots + first) for column in range(size)]
                rows = np.concatenate(columns).reshape((count, *header.shape), order="F").reshape(count, size)
            else:
                rows = _read(stream, header.dtype, count * size).reshape(count, size)
            yield checked_padding(rows, layout.width, layout, first) if header.packed else rows


def read_npz(stream: IO[bytes], layout: ShotLayout) -> Iterator[Array | Packed]:
    """The only array that has the shape of shots."""
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)  # the index is at the end, and a pipe cannot seek
        try:
            with zipfile.ZipFile(copy) as archive, archive.open(_member(archive, layout)) as member:
                yield from read_npy(member, layout)
        except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
            raise InputError(f"it is not a .npz file, or it is damaged ({error})") from None


def _member(archive: zipfile.ZipFile, layout: ShotLayout) -> str:
    names = archive.namelist()
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise InputError("it is a spreadsheet's workbook; save the sheet as CSV, with one shot a row")
    if "format.npy" in names and "shape.npy" in names:
        raise InputError("it is a sparse matrix from scipy; save it with np.save(path, matrix.toarray())")
    arrays = [name for name in names if name.endswith(".npy")]
    if not arrays:
        raise InputError("it is a zip archive without a numpy array; unpack it, or save tensors with np.save")
    fitting = []
    for name in arrays:
        with archive.open(name) as member, suppress(InputError):
            _header(member, layout)
            fitting.append(name)
    if len(fitting) == 1 or len(arrays) == 1:
        return (fitting or arrays)[0]
    listed = ", ".join(name.removesuffix(".npy") for name in (fitting or arrays)[:8])
    verdict = "could each be the shots" if fitting else f"do not have shots of {layout.width} bits"
    raise InputError(f"its arrays {listed} {verdict}; save the one that you mean with np.save")


def _header(stream: IO[bytes], layout: ShotLayout) -> _Header:
    try:
        read_header: Any = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"it is not a .npy file, or it is damaged ({error})") from None
    require_numbers(np.zeros(0, dtype))  # refuses pickled objects before a byte of them is read
    if shape in (*layout.shapes, ()):
        shape = (1, *shape)
    elif len(shape) == layout.width == 1:
        shape = (*shape, 1)
    each = shape[1:]
    packed = dtype == np.uint8 and each == ((layout.width + 7) // 8,) and each not in layout.shapes
    if not packed and each != (layout.width + layout.observables,):
        layout.as_rows(np.broadcast_to(0, (min(shape[0], 1), *each)))
    return _Header(shape[0], each, by_columns, dtype, packed)


def _read(stream: IO[bytes], dtype: np.dtype[Any], count: int, position: int | None = None) -> Array:
    if position is not None:
        stream.seek(position * dtype.itemsize)
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise InputError("it ends before its last shot: the file is cut short")
    return np.frombuffer(data, dtype)
