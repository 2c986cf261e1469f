"""Trials, which take minutes, kept on disk between fits."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np

from toric_dist.support import atomic
from toric_dist.support.progress import Progress
from toric_dist.support.resources import usable_cpus
from toric_dist.support.workers import Workers

T = TypeVar("T")

keep_option = click.option(
    "--keep", type=click.Path(exists=True, file_okay=False, path_type=Path), help="A folder to keep the trials in."
)


def trials_of(
    kind: Callable[..., T], run: Callable[[int], Any], count: int, folder: Path | None, size: float
) -> list[T]:
    """`run` makes a named tuple of this `kind` from a code's number. `size` tells longer trials from shorter ones."""
    trials = []
    with Progress("trials", count, "codes") as progress, Workers(usable_cpus()) as pool:
        paths = [folder and folder / f"trial-{index}-{size:g}.npz" for index in range(count)]
        for future in [pool.submit(_kept, kind, run, index, path) for index, path in enumerate(paths)]:
            trials.append(future.result())
            progress.advance(1)
    return [trial for trial in trials if trial]


def _kept(kind: Callable[..., Any], run: Callable[[int], Any], index: int, path: Path | None) -> Any:
    if path and path.exists():
        with np.load(path) as stored:
            return kind(**{name: own if own.ndim else own.item() for name, own in stored.items()})
    trial = run(index)
    if path and trial:
        with atomic.replacing(path) as stream:
            np.savez(stream, **trial._asdict())
    return trial
