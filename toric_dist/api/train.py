"""`train`: from what the user asks for to a run."""

import os
from pathlib import Path
from typing import Any

from toric_dist.api.config import Request
from toric_dist.api.tasks import learns_leakage, task_for
from toric_dist.circuits.settings import FOR_LEAKAGE
from toric_dist.pipeline.launch import Run, launch
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say


def train(
    out: str | os.PathLike[str] | None = None,
    *,
    preset: str | None = None,
    config: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Run:
    """Train a decoder, as `toric-dist train` does. Ctrl-C, SIGTERM and SIGUSR1 write a checkpoint and return.

    Args:
        out: the run folder; by default a new one under `runs/`.
        preset: a preset's name; by default `pure`, with the sums to finish for it.
        config: a TOML file of settings, applied over the preset.
        resume: go on from the checkpoint in `out`, if there is one.
        settings: any that `toric-dist settings` lists, applied last.

    >>> import tempfile, toric_dist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = toric_dist.train(folder, d=3, updates=5, serial=True, probe_shots=0)
    ...     run.updates, toric_dist.Decoder.load(run).d
    (5, 3)
    """
    request = Request(preset, None if config is None else Path(config).expanduser(), settings)
    return train_as_asked(request, None if out is None else Path(out).expanduser(), resume=resume)


def train_as_asked(request: Request, out: Path | None, *, resume: bool) -> Run:
    if resume and out is None:
        raise InputError("resume needs the run's folder: add --out RUN")
    saved = RunFolder(out).config if out and resume else None
    if saved and saved.is_file():
        settings = request.resumed(saved)
    else:
        settings = request.settings()
        settings = request.with_defaults(settings, FOR_LEAKAGE) if learns_leakage(settings) else settings
        for remark in request.remarks(settings):
            say(f"note: {remark}")
    for note in request.notes(settings):
        say(f"note: {note}")
    return launch(settings, task_for, out, resume=resume)
