"""Text files as people save them."""

import io
import json
import tomllib
from pathlib import Path
from typing import Any

from toric_dist.support.compression import blaming_compression, decompressed
from toric_dist.support.errors import InputError

MAX_TOML_CHARACTERS = 1 << 20
_MAX_JSON_CHARACTERS = 1 << 28
_BLOCK = 1 << 20


def as_text(stream: io.BufferedReader) -> io.TextIOWrapper:
    """Our formats are ASCII outside comments and headers, so stray bytes are replaced."""
    return io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), errors="replace")


def read_text(path: Path, most: int, what: str) -> str:
    """It may be gzipped. `what` is the kind of file, which may have at `most` so many characters."""
    blocks: list[str] = []
    try:
        with path.open("rb") as stream, blaming_compression(path):
            text = as_text(decompressed(stream))
            while block := text.read(_BLOCK):
                blocks.append(block)
                if "\0" in block:
                    raise InputError(f"{path} is a binary file, and not {what}")
                if len(blocks) * _BLOCK > most:
                    raise InputError(f"{path} holds over {most >> 20:,} MiB, the limit for {what}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return "".join(blocks).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_TOML_CHARACTERS, "a file of settings"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def tables_in(table: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """Takes them out of it."""
    tables = table.pop(name, [])
    if not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
        raise InputError(f"{name} must be a list of tables, each under [[{name}]]")
    return tables


def read_json(path: Path, what: str) -> Any:
    try:
        return json.loads(read_text(path, _MAX_JSON_CHARACTERS, what))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
