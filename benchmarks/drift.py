"""A device whose bad gates move: `decode --adapt` beside a stale fit, the stated noise and the true noise."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import stim
from cases import Score, predictor_of, score, source_of

import toric_dist
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.support.columns import aligned


def pairs_of(item: stim.CircuitInstruction) -> list[tuple[int, ...]]:
    gate = stim.gate_data(item.name)
    groups = item.target_groups() if gate.is_unitary and gate.is_two_qubit_gate else []
    return [tuple(own.value for own in pair) for pair in groups if all(own.is_qubit_target for own in pair)]


def with_bad_gates(circuit: stim.Circuit, bad: list[tuple[int, ...]], extra: float) -> stim.Circuit:
    device = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            device += with_bad_gates(item.body_copy(), bad, extra) * item.repeat_count
            continue
        device.append(item)
        for pair in (pair for pair in pairs_of(item) if pair in bad):
            device.append("DEPOLARIZE2", pair, extra)
    return device


def adapted(circuit: stim.Circuit, shots: Sample) -> Score:
    """Through the command line, so its time includes starting."""
    with tempfile.TemporaryDirectory() as folder:
        circuit.to_file(Path(folder, "circuit.stim"))
        shots.events.tofile(Path(folder, "events.b8"))
        words = ["decode", "--circuit", "circuit.stim", "--adapt", "--in", "events.b8", "--out", "flips.b8"]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "toric_dist", *words], cwd=folder, check=True)
        flips = np.fromfile(Path(folder, "flips.b8"), np.uint8).reshape(len(shots.events), -1)
    return Score(classes_of(flips) != shots.classes, time.perf_counter() - started)


@click.command(help=__doc__)
@click.argument("case", default="surface,5,5,0.003")
@click.option("--bad", default=3, help="Two-qubit gates at a time.")
@click.option("--extra", default=0.02, help="Their further noise.")
@click.option("--every", default=20_000, help="Shots between moves.")
@click.option("--moves", default=20)
@click.option("--seed", default=0)
def main(case: str, bad: int, extra: float, every: int, moves: int, seed: int) -> None:
    circuit, rng = source_of(case), np.random.default_rng(seed)
    pairs = sorted({pair for item in circuit.flattened() for pair in pairs_of(item)})
    chosen = [[pairs[k] for k in rng.choice(len(pairs), bad, replace=False)] for _ in range(moves + 1)]
    earlier, *devices = (with_bad_gates(circuit, own, extra) for own in chosen)
    for number, own in enumerate(chosen[1:]):
        click.echo(f"from shot {number * every:,}, the bad gates are {own}", err=True)
    periods = [sample(device, every, rng) for device in devices]
    shots = Sample._make(map(np.concatenate, zip(*periods, strict=True)))
    stale = toric_dist.fit_noise(circuit, sample(earlier, every, rng).events, bit_packed_shots=True).circuit

    def plainly(source: stim.Circuit, own: Sample) -> Score:
        return score(predictor_of(toric_dist.CircuitDecoder.load(source, unchecked=True)), own)

    told = list(map(plainly, devices, periods))
    true = Score(np.concatenate([own.failed for own in told]), sum(own.seconds for own in told))
    scores = {
        "the true noise": true,
        "--adapt": adapted(circuit, shots),
        "--adapt, from the stale fit": adapted(stale, shots),
    }
    scores |= {"the stated noise": plainly(circuit, shots), "the stale fit": plainly(stale, shots)}
    rows = [(name, f"{own.failed.sum():,}", own.over(true), f"{own.microseconds:.0f}") for name, own in scores.items()]
    click.echo(aligned([(f"{len(shots.events):,} shots", "failures", "over the true noise's", "µs a shot"), *rows]))


if __name__ == "__main__":
    main()
