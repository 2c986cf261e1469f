"""Kill a training run at random, again and again; then check that it finished and has learned.

python benchmarks/soak.py --kills 30
"""

import json
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import click
import psutil

import toric_dist
from toric_dist.evaluation.tables import as_table
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.progress import Progress

RECIPE = {"d": 3, "inputs": "syndrome", "depth": 2, "learning_rate": 3e-3, "margin": 0, "probe_shots": 0}
SUPERVISION = {"checkpoint_every": 0.5, "report_every": 0.2, "max_restarts": 1000}
SECONDS_PER_KILL = 2.0


class Job:
    """One command line, run again whenever its parent process is the victim."""

    def __init__(self, run: RunFolder, seconds: float) -> None:
        settings = [f"--set={name}={value}" for name, value in (RECIPE | SUPERVISION | {"time": seconds}).items()]
        self._run = run
        self._log = run.path.with_suffix(".log")
        self._command = [sys.executable, "-m", "toric_dist", "train", "--resume", "--out", str(run.path), *settings]
        self.start()

    def start(self) -> None:
        with self._log.open("a") as log:
            self.parent = psutil.Popen(self._command, stdout=log, stderr=log)

    def starts(self) -> list[dict[str, int]]:
        lines = [
            line.removeprefix("started ") for line in self._log.read_text().splitlines() if line.startswith("started ")
        ]
        return [{role.split()[0]: int(role.split()[-1][:-1]) for role in line.split(", ")} for line in lines]

    def await_start(self, count: int, *, training: bool) -> dict[str, int]:
        while len(self.starts()) < count:
            self._pause()
        lines = self._lines()
        while training and self._lines() <= lines:
            self._pause()
        return self.starts()[-1]

    def _lines(self) -> int:
        return len(self._run.read_metrics()) if self._run.metrics.exists() else 0

    def _pause(self) -> None:
        if self.parent.poll() is not None:
            raise click.ClickException(f"the run ended before the last kill:\n{self._log.read_text()}")
        time.sleep(0.05)


@click.command()
@click.option("--kills", default=30)
@click.option("--seed", default=0)
def main(kills: int, seed: int) -> None:
    rng = random.Random(seed)
    victims = Counter[str]()
    budget = 20 + SECONDS_PER_KILL * kills / 2
    with tempfile.TemporaryDirectory() as folder, Progress("soak", kills, "kills") as progress:
        run = RunFolder(Path(folder, "run"))
        job = Job(run, budget)
        try:
            for kill in range(kills):
                # One kill in four falls during start-up; the rest anywhere in training or in a checkpoint.
                pids = job.await_start(kill + 1, training=rng.random() < 0.75) | {"parent": job.parent.pid}
                time.sleep(rng.uniform(0, SECONDS_PER_KILL))
                victims[victim := rng.choice(sorted(pids))] += 1
                psutil.Process(pids[victim]).kill()
                if victim == "parent":
                    job.parent.wait()
                    job.start()
                progress.advance(1)
            code = job.parent.wait()
        finally:
            with suppress(psutil.NoSuchProcess):
                job.parent.kill()
        lines = run.read_metrics()
        model, matching = toric_dist.evaluate(run.path, p=0.1, shots=50_000, decoders=["model", "matching"], workers=1)
    totals = [[line[name] for line in lines] for name in ("seconds", "transitions", "samples", "updates")]
    checks = {
        "finished": code == 0 and lines[-1]["seconds"] >= budget,
        "totals never went back": all(column == sorted(column) for column in totals),
        "beats matching, with fallbacks as failures": model.successes - model.fallbacks > matching.successes,
    }
    click.echo(f"kills: {dict(victims)}; {lines[-1]['updates']:,} updates in {budget:.0f} s of training")
    click.echo(f"{as_table([model, matching])}\n{json.dumps(checks)}")
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
