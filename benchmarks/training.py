"""The thesis's claim: the time to a fixed success rate in one process and in three, by the count of environments."""

import bisect
import itertools
import math
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil

import toric_dist
from toric_dist.storage.run_folder import RunFolder

ROLES = ("actor0", "io", "learner")
_P = 0.1
_WARM_UP = 300


class Goal(NamedTuple):
    d: int
    success: float
    """With fallbacks counted as failures."""
    shots: int
    seconds: float
    """Of each run. Its schedules follow this."""
    checkpoint_every: float


GOALS = {"thesis": Goal(3, 0.75, 400, 28, 2), "pure": Goal(5, 0.87, 2000, 10, 0.5)}


class Outcome(NamedTuple):
    seconds: float
    """Of training, at the checkpoint that reaches the goal; infinite if the last does not."""
    last: dict[str, Any]
    """Line of metrics."""
    gigabytes: float
    """The PSS of all its processes, at its first checkpoint."""


def train(goal: Goal, arguments: list[str]) -> Outcome:
    """Its models are kept as they appear, and measured afterwards, so that measuring takes none of its time."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        run = RunFolder(Path(folder, "run"))
        command = [sys.executable, "-m", "toric_dist", "train", "--out", str(run.path), *arguments]
        process = psutil.Popen(command, stdout=log, stderr=log)
        models: dict[int, Path] = {}
        peak = 0
        while process.poll() is None:
            time.sleep(0.2)
            if run.model.exists() and (stamp := run.model.stat().st_mtime_ns) not in models:
                models[stamp] = Path(folder, f"{stamp}.safetensors")
                models[stamp].write_bytes(run.model.read_bytes())
                with suppress(psutil.Error):
                    peak = peak or sum(each.memory_full_info().pss for each in (process, *process.children()))
        if process.returncode:
            log.seek(0)
            raise click.ClickException(log.read().decode())
        return Outcome(seconds_to(goal, list(models.values())), run.read_metrics()[-1], peak / 1e9)


def seconds_to(goal: Goal, models: list[Path]) -> float:
    """By bisection, as if success only rose."""

    def reaches(model: Path) -> bool:
        [result] = toric_dist.evaluate(model, p=_P, shots=goal.shots, decoders=["model"], workers=1)
        return result.successes - result.fallbacks >= goal.success * goal.shots

    first = bisect.bisect_left(models, True, key=reaches)
    return toric_dist.Decoder.load(models[first]).history["totals"]["seconds"] if first < len(models) else math.inf


def summary(outcomes: list[Outcome]) -> list[str]:
    lines = [outcome.last for outcome in outcomes]
    idle = [
        f"{statistics.mean(line['idle_seconds'][role] / line['seconds'] for line in lines):.0%}"
        for role in ROLES
        if "idle_seconds" in lines[0]
    ]
    return [
        ", ".join(f"{outcome.seconds:.1f}" for outcome in outcomes),
        f"{statistics.mean(line['samples'] / line['seconds'] for line in lines):,.0f}",
        ", ".join(idle),
        f"{max(outcome.gigabytes for outcome in outcomes):.1f}",
    ]


@click.command()
@click.option("--preset", "presets", type=click.Choice(list(GOALS)), multiple=True, default=list(GOALS))
@click.option("--envs", "counts", type=int, multiple=True, default=(1, 10, 100))
@click.option("--seeds", default=3)
def main(presets: tuple[str, ...], counts: tuple[int, ...], seeds: int) -> None:
    click.echo("preset | environments | processes | seconds, by seed | samples/s | idle: actor, IO, learner | GB")
    for preset, envs, is_serial in itertools.product(presets, counts, (True, False)):
        goal = GOALS[preset]
        settings = {"d": goal.d, "envs": envs, "serial": is_serial, "time": goal.seconds, "probe_shots": 0}
        settings |= {"warm_up": _WARM_UP, "checkpoint_every": goal.checkpoint_every}
        arguments = ["--preset", preset, *(f"--set={name}={value}" for name, value in settings.items())]
        outcomes = [train(goal, [*arguments, f"--seed={seed}"]) for seed in range(seeds)]
        click.echo(" | ".join([preset, str(envs), "1" if is_serial else "3", *summary(outcomes)]))


if __name__ == "__main__":
    main()
