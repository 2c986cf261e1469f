"""The circuit decoder's failures and time: by regime, to its first answer, and on two cores."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from cases import score, source_of, surface_code

from toric_dist.api.choice import Choice, choose_model
from toric_dist.circuits.peers import Predictor, can_match, peer
from toric_dist.circuits.sampling import sample
from toric_dist.support.columns import aligned

_FIRST_ANSWER = """
import sys, stim, toric_dist
circuit = stim.Circuit.from_file(sys.argv[1])
toric_dist.CircuitDecoder.load(circuit).decode_batch(circuit.compile_detector_sampler().sample(100))
"""


@click.group()
def main() -> None:
    """A case is a file, or CODE,SIZE,ROUNDS,P."""


@main.command()
@click.argument("cases", nargs=-1, required=True)
@click.option("--model", help="[default: the bundled one]")
@click.option("--seed", default=0)
def regimes(cases: tuple[str, ...], model: str | None, seed: int) -> None:
    """Each of CASES is CASE:SHOTS. Beside its control and correlated matching, where there are such."""
    click.echo("case | shots | failures | rate | µs a shot | others: our failures over theirs, and their µs")
    for word in cases:
        case, count = word.rsplit(":", 1)
        choice = choose_model(model, source_of(case))
        shots = sample(choice.source, int(count), np.random.default_rng(seed))
        ours = score(_predictor(choice, with_confidence=False), shots)
        others = {"with the confidence": _predictor(choice)}
        if choice.uses_network:
            others["control"] = _predictor(choice, with_network=False, with_confidence=False)
        others |= {"correlated": peer("correlated", choice.problem)} if can_match(choice.problem) else {}
        cells = [Path(case).name, f"{int(count):,}", f"{ours.failed.sum():,}", f"{ours.failed.mean():.3g}"]
        cells.append(f"{ours.microseconds:.2f}")
        for name, predict in others.items():
            theirs = score(predict, shots)
            cells.append(f"{name} {ours.over(theirs)}, {theirs.microseconds:.2f}")
        click.echo(" | ".join(cells))


def _predictor(choice: Choice, **how: bool) -> Predictor:
    engine = choice.engine(0, "cpu", **how)
    return lambda events: engine(events).classes


@main.command()
@click.option("--shots", default=3_000_000)
def process(shots: int) -> None:
    """Wall time of whole processes at d=5 and p=0.005, with the kernels' cache warm."""
    with tempfile.TemporaryDirectory() as folder:
        circuit, events = Path(folder, "circuit.stim"), Path(folder, "events.b8")
        surface_code(5, 5, 0.005).to_file(circuit)
        sample(surface_code(5, 5, 0.005), shots, np.random.default_rng(0)).events.tofile(events)
        seconds = {"first answer": statistics.median(_timed("-c", _FIRST_ANSWER, circuit) for _ in range(7))}
        for workers in (1, 2):
            arguments = ("--circuit", circuit, "--in", events, "--out", Path(folder, "flips.b8"), "--workers", workers)
            seconds[f"decode, {workers} workers"] = _timed("-m", "toric_dist", "decode", *arguments)
    click.echo(aligned([(name, f"{value:.2f} s") for name, value in seconds.items()]))


def _timed(*arguments: object) -> float:
    started = time.monotonic()
    subprocess.run([sys.executable, *map(str, arguments)], check=True)
    return time.monotonic() - started


if __name__ == "__main__":
    main()
