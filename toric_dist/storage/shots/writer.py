"""Stream rows of bits to a file, which appears only when it is whole."""

import gzip
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
from numpy.lib import format as npy

from toric_dist.storage.shots.binary import PTB64_GROUP, as_ptb64, as_r8
from toric_dist.support import atomic
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.errors import InputError


@contextmanager
def shot_writer(path: Path | None, kind: str, width: int, prefix: str) -> Iterator[Callable[[Bits], object]]:
    """A function that writes blocks (shots, width) to `path`, or to stdout. `prefix` names a bit in `dets`."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(atomic.replacing(path)) if path else sys.stdout.buffer
        if path and path.suffix.lower() == ".gz":
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0)))
        if kind == "npz":
            archive = stack.enter_context(zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED))
            stream = stack.enter_context(archive.open("arr_0.npy", "w", force_zip64=True))
        if kind in ("npy", "npz"):
            yield stack.enter_context(_npy_writer(stream, width))
        elif kind == "ptb64":
            yield stack.enter_context(_ptb64_writer(stream, width))
        else:
            yield lambda bits: stream.write(_encoded(bits, kind, prefix))
    if not path:
        sys.stdout.buffer.flush()


@contextmanager
def _npy_writer(stream: IO[bytes], width: int) -> Iterator[Callable[[Bits], object]]:
    with tempfile.TemporaryFile() as body:  # the header comes first, and holds the count
        yield lambda bits: body.write(bits.tobytes())
        header = {"descr": "|u1", "fortran_order": False, "shape": (body.tell() // width, width)}
        npy.write_array_header_1_0(stream, header)
        body.seek(0)
        shutil.copyfileobj(body, stream)


@contextmanager
def _ptb64_writer(stream: IO[bytes], width: int) -> Iterator[Callable[[Bits], object]]:
    pending: Bits = np.zeros((0, width), np.uint8)

    def write(bits: Bits) -> None:
        nonlocal pending
        bits = np.concatenate([pending, bits])
        whole, pending = np.split(bits, [len(bits) - len(bits) % PTB64_GROUP])
        stream.write(as_ptb64(whole))

    yield write
    if len(pending):
        raise InputError(f"ptb64 holds groups of 64 shots, and {len(pending)} are left over; choose another format")


def _encoded(bits: Bits, kind: str, prefix: str) -> bytes:
    if kind == "b8":
        return np.packbits(bits, axis=1, bitorder="little").tobytes()
    if kind == "r8":
        return as_r8(bits)
    if kind == "hits":
        return "".join(",".join(map(str, np.flatnonzero(row))) + "\n" for row in bits).encode()
    if kind == "dets":
        return "".join("shot" + "".join(f" {prefix}{k}" for k in np.flatnonzero(row)) + "\n" for row in bits).encode()
    step = 2 if kind == "csv" else 1
    text = np.full((len(bits), step * (bits.shape[1] - 1) + 2), ord(","), np.uint8)
    text[:, :-1:step] = bits + ord("0")
    text[:, -1] = ord("\n")
    return text.tobytes()


@contextmanager
def confidence_writer(path: Path | None) -> Iterator[Callable[[Floats], object]]:
    """A function that writes one probability a line; without a path, one that does nothing."""
    if not path:
        yield lambda confidence: None
        return
    with atomic.replacing(path) as stream:
        yield lambda confidence: stream.write("".join(f"{each:.9g}\n" for each in confidence.tolist()).encode())
