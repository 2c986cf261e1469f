"""The thesis's claim: the time to a fixed success rate in one process and in three, by the count of environments."""

import itertools
import signal
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil

from toric_dist.storage.run_folder import RunFolder

ROLES = ("actor0", "io", "learner")


class Goal(NamedTuple):
    d: int
    success: float
    """On the run's probe, where fallbacks count as failures."""
    settings: tuple[str, ...]


GOALS = {
    "thesis": Goal(3, 0.75, ("probe_p=0.1", "probe_shots=100", "warm_up=500")),
    "pure": Goal(5, 0.8, ("probe_p=0.1", "probe_shots=200", "warm_up=500")),
}


class Outcome(NamedTuple):
    seconds: float
    """Of training, at the first probe that reaches the goal; infinite if none does."""
    last: dict[str, Any]
    """Line of metrics."""
    gigabytes: float
    """The peak PSS of all its processes."""


def train_until(success: float, arguments: list[str]) -> Outcome:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        run = RunFolder(Path(folder))
        command = [sys.executable, "-m", "toric_dist", "train", "--out", folder, *arguments]
        process = psutil.Popen(command, stdout=log, stderr=log)
        reached: list[float] = []
        peak = 0
        while not reached and (is_running := process.poll() is None):
            time.sleep(0.5)
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_full_info().pss for each in (process, *process.children())))
            lines = run.read_metrics() if run.metrics.exists() else []
            probes = (line["probe"] for line in lines if "probe" in line)
            reached = [probe["seconds"] for probe in probes if probe["success"] >= success]
        if is_running:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGTERM)
        if process.wait() not in (0, 75):
            log.seek(0)
            raise click.ClickException(log.read().decode())
        return Outcome(min(reached, default=float("inf")), run.read_metrics()[-1], peak / 1e9)


def summary(outcomes: list[Outcome]) -> list[str]:
    lines = [outcome.last for outcome in outcomes]
    idle = [
        f"{statistics.mean(line['idle_seconds'][role] / line['seconds'] for line in lines):.0%}"
        for role in ROLES
        if "idle_seconds" in lines[0]
    ]
    return [
        ", ".join(f"{outcome.seconds:.0f}" for outcome in outcomes),
        f"{statistics.mean(line['samples'] / line['seconds'] for line in lines):,.0f}",
        ", ".join(idle),
        f"{max(outcome.gigabytes for outcome in outcomes):.1f}",
    ]


@click.command()
@click.option("--preset", "presets", type=click.Choice(list(GOALS)), multiple=True, default=list(GOALS))
@click.option("--envs", "counts", type=int, multiple=True, default=(1, 10, 100))
@click.option("--seeds", default=3)
@click.option("--time", "budget", default="60s", help="Of each run. Its schedules follow this, reached or not.")
def main(presets: tuple[str, ...], counts: tuple[int, ...], seeds: int, budget: str) -> None:
    click.echo("preset | environments | processes | seconds, by seed | samples/s | idle: actor, IO, learner | GB")
    for preset, envs, is_serial in itertools.product(presets, counts, (True, False)):
        goal = GOALS[preset]
        settings = (f"d={goal.d}", f"envs={envs}", f"serial={is_serial}", "report_every=1", *goal.settings)
        arguments = ["--preset", preset, "--time", budget, *(f"--set={setting}" for setting in settings)]
        outcomes = [train_until(goal.success, [*arguments, f"--seed={seed}"]) for seed in range(seeds)]
        click.echo(" | ".join([preset, str(envs), "1" if is_serial else "3", *summary(outcomes)]))


if __name__ == "__main__":
    main()
