"""The files that commands read and write."""

import io
import sys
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
def opened(path: Path | None) -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb")) if path else cast(io.BufferedReader, sys.stdin.buffer)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        yield stream


def require_outputs(*outputs: Path | None, sources: Iterable[Path | None] = ()) -> None:
    named = [path.resolve() for path in (*sources, *outputs) if path and (path.is_file() or not path.exists())]
    if len(set(named)) < len(named):
        raise InputError("one file is named twice; an output would overwrite the other")
    for path in filter(None, outputs):
        require_writable(path)
