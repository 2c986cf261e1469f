"""A training run, from the user's request to its last checkpoint."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from toric_dist import atomic
from toric_dist.errors import InputError
from toric_dist.folders import claimed_folder
from toric_dist.pipeline.plan import Ending, Plan
from toric_dist.pipeline.world import World
from toric_dist.progress import say
from toric_dist.signals import StopRequest, stop_requests
from toric_dist.storage.checkpoints import Checkpoint, Totals
from toric_dist.storage.run_folder import RunFolder
from toric_dist.training import schedules
from toric_dist.training.config import Request, to_toml
from toric_dist.training.settings import Settings


@dataclass(frozen=True)
class Run:
    """What `train` returns. It is a path too, so it can be given wherever a model is named.

    Attributes:
        path: the run folder.
        seconds, updates: training time and updates so far, summed over resumes.
        stop_signal: the signal that stopped the run before its budget was spent, or 0.
    """

    path: Path
    seconds: float
    updates: int
    stop_signal: int

    def __fspath__(self) -> str:
        return str(self.path)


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
        preset: a preset's name; by default `fast`.
        config: a TOML file of settings, applied over the preset.
        resume: go on from the checkpoint in `out`, if there is one.
        settings: any of docs/settings.md, applied last.

    >>> import tempfile, toric_dist
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = toric_dist.train(folder, d=3, updates=5, serial=True, probe_shots=0)
    ...     run.updates, toric_dist.Decoder.load(run).d
    (5, 3)
    """
    request = Request(preset, None if config is None else Path(config).expanduser(), settings)
    return train_as_asked(request, None if out is None else Path(out).expanduser(), resume=resume)


def train_as_asked(request: Request, out: Path | None, *, resume: bool) -> Run:
    with stop_requests() as stop, ExitStack() as stack:
        if resume and out is None:
            raise InputError("resume needs the run's folder: add --out RUN")
        saved = RunFolder(out).config if out and resume else None
        settings = request.resumed(saved) if saved and saved.is_file() else request.settings()
        world = World.from_environment()

        # torch takes seconds to import, so it waits until the settings have been accepted.
        from toric_dist.pipeline.preflight import require_room
        from toric_dist.pipeline.ranks import Meeting
        from toric_dist.training.roles import initial_weights

        def check() -> None:
            require_room(settings, world)
            if settings.init and not (saved and RunFolder(saved.parent).model.exists()):
                initial_weights(settings)

        meeting = Meeting(world)
        meeting.together("check", check)
        opened = meeting.together("open", lambda: world.leads and _open(settings, out, resume, world, stack))
        folder, checkpoint_folder, totals = opened
        checkpoint = Checkpoint(Path(checkpoint_folder), Totals(*totals), world.size) if checkpoint_folder else None
        plan = Plan(settings, RunFolder(Path(folder)), checkpoint, world)
        totals, stop_signal = _carry_out(plan, stop)
        done = schedules.finished(settings, totals.seconds, totals.updates)
        return Run(plan.run.path, totals.seconds, totals.updates, 0 if done else stop_signal)


def _open(
    settings: Settings, out: Path | None, resume: bool, world: World, stack: ExitStack
) -> tuple[str, str, Totals]:
    """Lock the run folder until `stack` closes. Returns it, and the folder and totals of its checkpoint."""
    run = RunFolder(stack.enter_context(claimed_folder(out, f"d{settings.d}")))
    if run.holds_a_run() and not resume:
        raise InputError(f"{run.path} already holds a run; add --resume to continue it, or choose another --out")
    if run.holds_a_run() and not run.config.exists():
        raise InputError(f"cannot resume {run.path}: its config.toml is missing")
    checkpoint = run.rewind()
    if checkpoint and checkpoint.ranks != world.size:
        raise InputError(f"cannot resume {run.path} on {world.size} ranks: it was trained on {checkpoint.ranks}")
    atomic.write_bytes(run.config, to_toml(settings))
    if not checkpoint:
        say(f"training at d={settings.d} into {run.path}")
        return str(run.path), "", Totals()
    say(f"resuming {run.path} from {checkpoint.totals.seconds:.0f} s and {checkpoint.totals.updates:,} updates")
    return str(run.path), str(checkpoint.folder), checkpoint.totals


def _carry_out(plan: Plan, stop: StopRequest) -> Ending:
    from toric_dist.networks.inference import one_thread
    from toric_dist.pipeline.serial import run_serial
    from toric_dist.pipeline.supervisor import run_pipeline

    if schedules.finished(plan.settings, plan.start.seconds, plan.start.updates):
        say("this run has spent its budget; a larger --time extends it")
        return Ending(plan.start, 0)
    if stop.signal and plan.world.size == 1:
        return Ending(plan.start, stop.signal)
    with one_thread():
        return (run_serial if plan.settings.serial else run_pipeline)(plan, stop)
