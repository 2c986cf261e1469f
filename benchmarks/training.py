"""The thesis's claim: the time to a stated success, in one process with one environment and in three with many.

Every run makes the same number of updates from the same number of transitions, so all have the same schedules.
"""

import functools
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
_SHOTS = 500
_SETTINGS = {"shortlist": 4, "warm_up": 300, "probe_shots": 0, "checkpoint_every": 5}
_ONE_ENVIRONMENT = {"epsilon_base": 0.1}
"""Fitzek and Eliasson's. The ladder's first rung is 0.8, at which an agent may never finish an episode."""
_MOST_MEASURED = 10  # checkpoints of a run


class Outcome(NamedTuple):
    seconds: float
    """Of training, at the checkpoint from which it holds the goal; infinite if the last falls short."""
    success: float
    """At the end."""
    last: dict[str, Any]
    """Line of metrics."""
    gigabytes: float
    """The largest PSS of all its processes, at a checkpoint."""


def train(goal: float, arguments: list[str]) -> Outcome:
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
                    processes = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(each.memory_full_info().pss for each in processes))
        if process.returncode:
            log.seek(0)
            raise click.ClickException(log.read().decode())
        seconds = seconds_to(goal, list(models.values()))
        return Outcome(seconds, success_of(models[max(models)]), run.read_metrics()[-1], peak / 1e9)


@functools.cache
def success_of(model: Path) -> float:
    [result] = toric_dist.evaluate(model, p=_P, shots=_SHOTS, decoders=["agent"])
    return result.successes / _SHOTS


def seconds_to(goal: float, models: list[Path]) -> float:
    """Success can collapse and recover, so a checkpoint counts only if all later ones reach the goal too."""
    latest_first = models[:: -math.ceil(len(models) / _MOST_MEASURED)]
    holding = list(itertools.takewhile(lambda model: success_of(model) >= goal, latest_first))
    return toric_dist.Decoder.load(holding[-1]).history["totals"]["seconds"] if holding else math.inf


def mean_of(values: list[float], digits: int = 0) -> str:
    standard_error = statistics.stdev(values) / math.sqrt(len(values))
    return f"{statistics.mean(values):,.{digits}f} ± {standard_error:.{digits}f}"


def summary(outcomes: list[Outcome]) -> list[str]:
    lines = [outcome.last for outcome in outcomes]
    idle = [
        f"{statistics.mean(line['idle_seconds'][role] / line['seconds'] for line in lines):.0%}"
        for role in ROLES
        if "idle_seconds" in lines[0]
    ]
    return [
        f"{statistics.median(outcome.seconds for outcome in outcomes):.0f}",  # since a run may miss the goal
        ", ".join(f"{outcome.seconds:.0f}" for outcome in outcomes),
        mean_of([line["seconds"] for line in lines]),
        mean_of([outcome.success for outcome in outcomes], digits=3),
        ", ".join(idle),
        f"{max(outcome.gigabytes for outcome in outcomes):.1f}",
    ]


@click.command(help=__doc__)
@click.option("--d", default=5)
@click.option("--envs", "counts", type=int, multiple=True, default=(1, 10, 100), help="Of the three processes.")
@click.option("--seeds", type=click.IntRange(2), default=5)
@click.option("--updates", default=2000)
@click.option("--success", "goal", default=0.75, help=f"At p={_P}, with fallbacks counted as failures.")
def main(d: int, counts: tuple[int, ...], seeds: int, updates: int, goal: float) -> None:
    outcomes: dict[tuple[bool, int], list[Outcome]] = {(True, 1): []} | {(False, envs): [] for envs in counts}
    # The seeds are the outer loop, so that a change in the machine's speed strikes all rows alike.
    for seed, (is_serial, envs) in itertools.product(range(seeds), outcomes):
        settings = _SETTINGS | {"d": d, "updates": updates, "serial": is_serial, "envs": envs, "seed": seed}
        settings |= _ONE_ENVIRONMENT if envs == 1 else {}
        outcome = train(goal, ["--preset", "thesis", *(f"--set={name}={value}" for name, value in settings.items())])
        outcomes[is_serial, envs].append(outcome)
        click.echo(f"{settings}: {outcome}", err=True)
    click.echo("processes | envs | median seconds | by seed | whole run | success | idle: actor, IO, learner | GB")
    for (is_serial, envs), own in outcomes.items():
        click.echo(" | ".join(["1" if is_serial else "3", str(envs), *summary(own)]))


if __name__ == "__main__":
    main()
