"""Text files as people save them: any byte-order mark, UTF-16 with or without one, any line ending."""

import codecs
import io
import tomllib
from pathlib import Path
from typing import Any

from toric_dist.support.errors import InputError

MAX_TOML_BYTES = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_text(stream: io.BufferedReader) -> io.TextIOWrapper:
    """Decode a byte stream. Our formats are ASCII outside comments and headers, so stray bytes are replaced."""
    return io.TextIOWrapper(stream, encoding=_encoding(stream.peek(4)), errors="replace")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" else "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            text = as_text(stream).read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large for a settings file")
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
