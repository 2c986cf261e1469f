"""A training run, from its settings to its last checkpoint."""

import hashlib
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from toric_dist.pipeline.nursery import nursery
from toric_dist.pipeline.plan import Ending, RunPlan, TaskBuilder
from toric_dist.pipeline.world import World
from toric_dist.storage.checkpoints import Checkpoint, Totals
from toric_dist.storage.run_folder import RunFolder, find_model
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.folders import claimed_folder
from toric_dist.support.progress import say
from toric_dist.support.signals import StopRequest, stop_requests
from toric_dist.training import schedules
from toric_dist.training.settings import RunSettings


@dataclass(frozen=True)
class Run:
    """What `train` returns. It is a path too, so it can be given wherever a model is named.

    Attributes:
        path: the run folder.
        seconds, updates: training time and updates so far, summed over resumes.
        stop_signal: the signal that stopped the run before its budget was spent, or 0.

    It may stand wherever a path does, as in `Decoder.load(run)`.

    >>> import os
    >>> os.path.basename(Run(Path("runs/mine"), seconds=600.0, updates=4000, stop_signal=0))
    'mine'
    """

    path: Path
    seconds: float
    updates: int
    stop_signal: int

    def __fspath__(self) -> str:
        return str(self.path)


def launch(settings: RunSettings, build_task: TaskBuilder, out: Path | None, *, resume: bool = False) -> Run:
    """Train into `out`, or else into a new folder. A stop signal writes a checkpoint and returns."""
    with stop_requests() as stop, ExitStack() as stack:
        world = World.from_environment().running(_signature(settings, out))
        if not settings.serial:
            with nursery(settings.actors):
                pass  # it imports torch while we do
        # torch takes seconds to import, so it waits until the settings have been accepted.
        from toric_dist.pipeline.rendezvous import Rendezvous

        rendezvous = Rendezvous(world, stop)
        world = rendezvous.world
        resumed = RunFolder(out) if out and resume else None
        gpus = [
            gpu for gpu in rendezvous.together("check", lambda: _check(settings, build_task, resumed, world)) if gpu
        ]
        if len(set(gpus)) < len(gpus):
            raise InputError(
                f"{len(gpus)} ranks would share {len(set(gpus))} GPUs, which NCCL refuses; start one rank a GPU"
            )
        opened = rendezvous.together(
            "open", lambda: world.leads and _open(settings, build_task, out, resume, world, stack)
        )[0]
        checkpoint = None
        if opened["checkpoint"]:
            checkpoint = Checkpoint(Path(opened["checkpoint"]), Totals(*opened["totals"]), world.size)
        plan = RunPlan(settings, build_task, RunFolder(Path(opened["run"])), checkpoint, world)
        totals, stop_signal = _carry_out(plan, stop)
        if world.leads and plan.run.model.exists():
            for line in plan.task().outcome(plan.run.model):
                say(line)
    done = schedules.finished(settings, totals.seconds, totals.updates)
    return Run(plan.run.path, totals.seconds, totals.updates, 0 if done else stop_signal)


def _signature(settings: RunSettings, out: Path | None) -> str:
    """The same on all ranks of a job. Their hardware may differ."""
    shared = {name: value for name, value in asdict(settings).items() if name not in ("device", "gpu_roles")}
    return hashlib.sha256(f"{shared} {(out or Path()).absolute()}".encode()).hexdigest()[:16]


def _check(settings: RunSettings, build_task: TaskBuilder, resumed: RunFolder | None, world: World) -> str | None:
    """Returns what tells this rank's GPU from all others, if it has one."""
    from toric_dist.pipeline.preflight import require_room
    from toric_dist.training.devices import identity_of, pick_device

    task = build_task(settings, resumed)
    task.check()
    require_room(settings, task, world)
    if settings.init and not (resumed and resumed.model.exists()):
        task.read_weights(find_model(settings.init))
    return identity_of(pick_device(settings.device, world.local_rank))


def _open(
    settings: RunSettings, build_task: TaskBuilder, out: Path | None, resume: bool, world: World, stack: ExitStack
) -> dict[str, Any]:
    """Lock the run folder until `stack` closes. Returns what the other ranks must know of it."""
    run = RunFolder(stack.enter_context(claimed_folder(out, settings.label)))
    if run.holds_a_run() and not resume:
        raise InputError(f"{run.path} already holds a run; add --resume to continue it, or choose another --out")
    if run.holds_a_run() and not run.config.exists():
        raise InputError(f"cannot resume {run.path}: its config.toml is missing")
    checkpoint = run.rewind()
    if checkpoint and checkpoint.ranks != world.size:
        raise InputError(f"cannot resume {run.path} on {world.size} ranks: it was trained on {checkpoint.ranks}")
    build_task(settings, run).prepare()
    atomic.write_bytes(run.config, settings.to_toml())
    if not checkpoint:
        say(f"training {settings.label} into {run.path}")
        return {"run": str(run.path), "checkpoint": None}
    say(f"resuming {run.path} from {checkpoint.totals.seconds:.0f} s and {checkpoint.totals.updates:,} updates")
    return {"run": str(run.path), "checkpoint": str(checkpoint.folder), "totals": checkpoint.totals}


def _carry_out(plan: RunPlan, stop: StopRequest) -> Ending:
    from toric_dist.pipeline.serial import run_serial
    from toric_dist.pipeline.supervisor import run_pipeline
    from toric_dist.training.devices import describe_device, pick_device
    from toric_dist.training.network import one_thread

    if schedules.finished(plan.settings, plan.start.seconds, plan.start.updates):
        say(f"this run has spent its budget; {_extension(plan)} extends it")
        return Ending(plan.start, 0)
    if stop.signal and plan.world.size == 1:
        return Ending(plan.start, stop.signal)
    device = describe_device(pick_device(plan.settings.device, plan.world.local_rank))
    say(f"device: {device}" if plan.world.size == 1 else f"device of rank {plan.world.rank}: {device}")
    with one_thread():
        return run_serial(plan, stop) if plan.settings.serial else run_pipeline(plan, stop)


def _extension(plan: RunPlan) -> str:
    flags = []
    if 0 < plan.settings.time <= plan.start.seconds:
        flags.append(f"--time above {plan.start.seconds:.0f}s")
    if 0 < plan.settings.updates <= plan.start.updates:
        flags.append(f"--set updates=N above {plan.start.updates:,}")
    return " with ".join(flags)
