"""The names of the shot formats."""

from pathlib import Path

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets", "csv", "npy", "npz")


def format_of(path: Path | None, stated: str | None = None) -> str:
    """The stated format; else the one that the file's extension names, before any `.gz`; else `01`."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix.removeprefix(".") if path else ""
    return stated or (extension if extension in FORMATS else "01")
