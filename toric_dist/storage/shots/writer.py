"""Stream rows of bits to a file, which appears only when it is whole."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from toric_dist.support import atomic
from toric_dist.support.arrays import Bits, Floats


@contextmanager
def shot_writer(path: Path | None, kind: str, width: int, prefix: str) -> Iterator[Callable[[Bits], object]]:
    """A function that writes blocks (shots, width) to `path`, or to stdout. `prefix` names a bit in `dets`."""
    with atomic.replacing(path) if path else nullcontext(sys.stdout.buffer) as stream:
        if kind == "npy":
            with tempfile.TemporaryFile() as body:  # the header comes first, and holds the count
                yield lambda bits: body.write(bits.tobytes())
                npy.write_array_header_1_0(
                    stream, {"descr": "|u1", "fortran_order": False, "shape": (body.tell() // width, width)}
                )
                body.seek(0)
                shutil.copyfileobj(body, stream)
        else:
            yield lambda bits: stream.write(_encoded(bits, kind, prefix))
        stream.flush()


def _encoded(bits: Bits, kind: str, prefix: str) -> bytes:
    if kind == "b8":
        return np.packbits(bits, axis=1, bitorder="little").tobytes()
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
