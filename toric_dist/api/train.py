"""`train`: from what the user asks for to a run."""

import os
from pathlib import Path
from typing import Any

from toric_dist.api.config import Request
from toric_dist.api.tasks import learns_leakage, task_for
from toric_dist.pipeline.launch import Run, launch
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.errors import InputError
from toric_dist.support.outside import Trust, require_not_importing
from toric_dist.support.progress import say
from toric_dist.training.settings import TaskSettings


def train(
    out: str | os.PathLike[str] | None = None,
    *,
    preset: str | None = None,
    config: str | os.PathLike[str] | None = None,
    resume: bool = False,
    trust: Trust = None,
    **settings: Any,
) -> Run:
    """Train a decoder, as `toric-dist train` does. Ctrl-C, SIGTERM and SIGUSR1 write a checkpoint and return.

    Args:
        out: the run folder; by default a new one under `runs/`.
        preset: a preset's name; by default `pure`, with the sums to finish for it.
        config: a TOML file of settings, applied over the preset.
        resume: go on from the checkpoint in `out`, if there is one.
        trust: on resuming, the modules that the run's own code may be imported from, unless it is passed again.
        settings: any that `toric-dist settings` lists, applied last. `network` and `reward` may be your own functions,
            and `task` your own subclass of `Task`.

    >>> import tempfile, toric_dist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = toric_dist.train(folder, d=3, updates=5, serial=True, probe_shots=0)
    ...     run.updates, toric_dist.Decoder.load(run).d
    (5, 3)
    """
    config_path, folder = (None if path is None else Path(path).expanduser() for path in (config, out))
    return train_as_asked(Request(preset, config_path, settings, folder), resume=resume, trust=trust)


def train_as_asked(request: Request, *, resume: bool, trust: Trust = None) -> Run:
    require_not_importing()
    if resume and request.out is None:
        raise InputError("resume needs the run's folder: add --out RUN")
    saved = RunFolder(request.out).config if request.out and resume else None
    if saved and saved.is_file():
        settings = request.resumed(saved, trust)
    else:
        settings, derived = request.resolved(learns_leakage)
        for name, (value, reason) in derived.items():
            say(f"derived: {name} = {value}, since {reason}")
    for note in request.notes(settings):
        say(f"note: {note}")
    if isinstance(settings, TaskSettings):
        from toric_dist.training.own_task import try_out  # imports torch

        try_out(settings)
    return launch(settings, task_for, request.out, resume=resume)
