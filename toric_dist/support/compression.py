"""Files that may be gzipped, whatever they are called."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from toric_dist.support.errors import InputError

_GZIP = b"\x1f\x8b\x08"


def is_compressed(stream: io.BufferedReader, *, may_be_any_bytes: bool = False) -> bool:
    """Raw bits may begin like gzip by chance, but they would not go on like it."""
    head = stream.peek(len(_GZIP))
    if not head.startswith(_GZIP):
        return False
    if not may_be_any_bytes or str(getattr(stream, "name", "")).lower().endswith(".gz"):
        return True
    try:
        inflater = zlib.decompressobj(wbits=31)
        return bool(inflater.decompress(head, 1 << 16)) or inflater.eof
    except zlib.error:
        return False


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
