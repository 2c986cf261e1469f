"""Files that may be gzipped, whatever they are called."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from toric_dist.support.errors import InputError

_GZIP = b"\x1f\x8b\x08"


def is_compressed(stream: io.BufferedReader) -> bool:
    return stream.peek(len(_GZIP)).startswith(_GZIP)


def decompressed(stream: io.BufferedReader) -> io.BufferedReader:
    if not is_compressed(stream):
        return stream
    return io.BufferedReader(cast(io.RawIOBase, gzip.GzipFile(fileobj=stream)))


@contextmanager
def blaming_compression(name: object) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: its compressed data is damaged or cut short ({error})") from None
