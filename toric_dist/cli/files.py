"""The files that commands read and write."""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

import click

from toric_dist.cli import options
from toric_dist.storage.shots.formats import FORMATS
from toric_dist.support.atomic import require_writable
from toric_dist.support.errors import InputError

FORMAT = click.Choice(FORMATS, case_sensitive=False)
BY_EXTENSION = "[default: the file's extension, else 01]"


def file_or_stream(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    return None if str(path) == "-" else path


sink = click.option("--out", type=options.PATH, callback=file_or_stream, help="[default: stdout]")


@contextmanager
def opened(path: Path | None, *, seekable: bool = False) -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb")) if path else cast(io.BufferedReader, sys.stdin.buffer)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if seekable and not stream.seekable():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            stream = cast(io.BufferedReader, copy)
        yield stream


def files_of(model: str | None) -> list[Path]:
    """A model's file, and all else of its run."""
    from toric_dist.storage.run_folder import RunFolder, find_model

    if model is None:
        return []
    run = RunFolder((path := find_model(model)).parent)
    kept = [run.config, run.metrics, *run.checkpoints.folder.rglob("*"), *run.path.glob("inputs/*")]
    return [path, *kept] if run.config.exists() else [path]


def require_outputs(*outputs: Path | None, sources: Iterable[Path | None] = ()) -> None:
    read, written = (
        [path.resolve() for path in paths if path and (path.is_file() or not path.exists())]
        for paths in (sources, outputs)
    )
    for path in written:
        if written.count(path) > 1 or path in read:
            raise InputError(f"{path} is named twice; an output would overwrite the other")
    for path in filter(None, outputs):
        require_writable(path)
