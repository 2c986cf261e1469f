"""The folder of a run, which only one process writes to at a time."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from toric_dist.support.errors import InputError
from toric_dist.support.locks import locked

RUNS = Path("runs")


@contextmanager
def claimed_folder(out: Path | None, stem: str) -> Iterator[Path]:
    """`out`, or else a new folder under runs/, locked for the block."""
    folder = out or _fresh(f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a run needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / ".lease", f"{folder} is in use by another run"):
        yield folder


def _fresh(name: str) -> Path:
    """New even if other runs start in the same second."""
    RUNS.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        folder = RUNS / (name if attempt == 1 else f"{name}-{attempt}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder
