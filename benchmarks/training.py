"""Training, side by side: rates, each role's idle time, memory, and the time to a given success.

python benchmarks/training.py --d 9 --time 60s --success 0.75
"""

import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import psutil

from toric_dist.evaluation.results import aligned
from toric_dist.storage.run_folder import RunFolder

VARIANTS = ("--preset fast", "--preset fast --serial", "--preset thesis --set warm_up=100")  # its 5,000 take too long


class Watched(NamedTuple):
    lines: list[dict[str, Any]]
    first_update: float
    """Seconds from launching the command."""
    memory: list[int]
    """The PSS of all its processes, once a second from then on."""


def watch(arguments: list[str]) -> Watched:
    with tempfile.TemporaryDirectory() as folder:
        run = RunFolder(Path(folder))
        launched = time.monotonic()
        first_update = float("nan")
        memory = []
        process = psutil.Popen(
            [sys.executable, "-m", "toric_dist", "train", "--out", folder, *arguments], stdout=subprocess.DEVNULL
        )
        while process.poll() is None:
            if np.isnan(first_update) and run.metrics.exists() and any(line["updates"] for line in run.read_metrics()):
                first_update = time.monotonic() - launched
            if not np.isnan(first_update):
                with suppress(psutil.Error):
                    memory.append(sum(each.memory_full_info().pss for each in (process, *process.children())))
            time.sleep(1 if memory else 0.1)
        if process.returncode:
            raise click.ClickException(f"train {shlex.join(arguments)} exited {process.returncode}")
        return Watched(run.read_metrics(), first_update, memory)


def summary(watched: Watched, success: float) -> dict[str, str]:
    lines = [line for line in watched.lines if line["updates"]] or watched.lines
    first = lines[0]
    last = lines[-1]
    seconds = (last["seconds"] - first["seconds"]) or float("nan")
    idle = {
        role: (total - first["idle_seconds"][role]) / seconds for role, total in last.get("idle_seconds", {}).items()
    }
    probes = [line["probe"] for line in watched.lines if "probe" in line]
    thirds = np.array_split(np.array(watched.memory), 3)
    return {
        "first update, s": f"{watched.first_update:.1f}",
        **{f"{name}/s": f"{(last[name] - first[name]) / seconds:,.0f}" for name in ("samples", "transitions")},
        "transitions": f"{last['transitions']:,}",
        **{f"{role} idle": f"{idle[role]:.0%}" if role in idle else "-" for role in ("learner", "io", "actor0")},
        "peak GB, by thirds": " ".join(f"{third.max(initial=0) / 1e9:.2f}" for third in thirds),
        f"seconds to {success:g}": next(
            (f"{probe['seconds']:.0f}" for probe in probes if probe["success"] >= success), "-"
        ),
        "last success": f"{probes[-1]['success']:.3f}" if probes else "-",
    }


@click.command()
@click.argument("variants", nargs=-1)
@click.option("--d", default="9")
@click.option("--time", "duration", default="60s")
@click.option("--success", default=0.75, help="On each run's probe, where fallbacks count as failures.")
def main(variants: tuple[str, ...], d: str, duration: str, success: float) -> None:
    """Each of VARIANTS, after `--`, is one string of arguments for `toric-dist train`."""
    columns = {
        variant: summary(watch(["--d", d, "--time", duration, *shlex.split(variant)]), success)
        for variant in variants or VARIANTS
    }
    measures = next(iter(columns.values()))
    click.echo(
        aligned([("", *columns), *((name, *(column[name] for column in columns.values())) for name in measures)])
    )


if __name__ == "__main__":
    main()
