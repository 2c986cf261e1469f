"""The names of the shot formats. docs/formats.md describes each."""

from pathlib import Path

FORMATS = ("01", "b8", "hits", "dets", "csv", "npy")


def format_of(path: Path | None, stated: str | None) -> str:
    """The stated format; else the one that the file's extension names; else `01`."""
    extension = path.suffix.lower().removeprefix(".") if path else ""
    return stated or (extension if extension in FORMATS else "01")
