"""The circuit decoder where it could go wrong: long and large circuits, light errors, and its confidence."""

import itertools
import time
import tracemalloc

import click
import numpy as np
import stim
from circuits import surface_code

from toric_dist import CircuitDecoder
from toric_dist.circuits.errors.mechanisms import to_model
from toric_dist.circuits.errors.parts import errors_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.source import Source, error_model_of, read_source
from toric_dist.circuits.events import classes_of, packed
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Shots, sample
from toric_dist.evaluation.results import aligned
from toric_dist.support.arrays import Flags
from toric_dist.training.network import one_thread

_BINS = (0, 0.6, 0.7, 0.8, 0.9, 0.99, 1)


@click.group()
def main() -> None:
    """Each command takes the bundled model."""


@main.command()
@click.option("--shots", default=3000, help="Of the longest circuit.")
def scaling(shots: int) -> None:
    """Time and memory at ten times the rounds, and failures there and at d=11."""
    rows: list[tuple[str, ...]] = [("d", "rounds", "p", "shots", "failures", "over correlated's", "µs/shot", "MB")]
    CircuitDecoder.load(circuit=surface_code(3, 3, 0.01)).decode_batch(np.eye(24))
    for d, rounds, p, count in ((5, 10, 0.005, 10 * shots), (5, 100, 0.005, shots), (11, 11, 0.008, shots)):
        circuit = surface_code(d, rounds, p)
        drawn = sample(circuit, count, np.random.default_rng(0))
        tracemalloc.start()
        decoder = CircuitDecoder.load(circuit=circuit)
        _failed(decoder, drawn.take(slice(256)))
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        started = time.process_time()
        ours = _failed(decoder, drawn)
        microseconds = 1e6 * (time.process_time() - started) / count
        theirs = _correlated_failed(circuit, drawn)
        ratio = f"{ours.sum() / theirs.sum():.2f} ± {(ours != theirs).sum() ** 0.5 / theirs.sum():.2f}"
        rows.append(
            (
                str(d),
                str(rounds),
                str(p),
                f"{count:,}",
                f"{ours.sum():,}",
                ratio,
                f"{microseconds:,.0f}",
                f"{megabytes:.1f}",
            )
        )
    click.echo(aligned(rows))


@main.command("light-errors")
@click.argument("circuit", required=False)
@click.option("--weight", default=2)
@click.option("--shots", default=200_000)
def light_errors(circuit: str | None, weight: int, shots: int) -> None:
    """Every single error, and random sets of WEIGHT errors that each flip a detector next to the one before."""
    source = read_source(circuit) if circuit else surface_code(5, 5, 0.005)
    problem = Problem(error_model_of(source))
    errors = errors_of(problem.edges)
    sampler = to_model(errors, problem.detectors, problem.observables).compile_sampler()
    events, flips, _ = sampler.sample(len(errors), recorded_errors_to_replay=np.eye(len(errors), dtype=bool))
    touching = events.astype(np.float32) @ events.T.astype(np.float32) > 0
    near = [np.flatnonzero(row) for row in touching.astype(np.float32) @ touching.astype(np.float32)]
    rng = np.random.default_rng(0)
    chosen = [rng.integers(len(errors), size=shots)]
    for _ in range(weight - 1):
        chosen.append(
            np.array(
                [
                    near[error][int(share * len(near[error]))]
                    for error, share in zip(chosen[-1], rng.random(shots), strict=True)
                ]
            )
        )
    single = Shots(packed(events), classes_of(packed(flips)))
    sets = Shots._make(np.bitwise_xor.reduce(column[np.array(chosen)]) for column in single)
    decoder = CircuitDecoder.load(circuit=source)
    for name, drawn in (("single errors", single), (f"sets of {weight}", sets)):
        counts = f"ours {_failed(decoder, drawn).sum()}, correlated matching {_correlated_failed(source, drawn).sum()}"
        click.echo(f"{len(drawn.classes):,} {name}: {counts}")


@main.command()
@click.argument("circuit", required=False)
@click.option("--shots", default=500_000)
def calibration(circuit: str | None, shots: int) -> None:
    """The share of shots that are right, by confidence."""
    source = read_source(circuit) if circuit else surface_code(5, 5, 0.005)
    drawn = sample(source, shots, np.random.default_rng(0))
    flips, confidence = CircuitDecoder.load(circuit=source).decode_details(drawn.events, bit_packed_shots=True)
    right = classes_of(packed(flips)) == drawn.classes
    rows = [("confidence", "shots", "its mean", "right")]
    for low, high in itertools.pairwise(_BINS):
        if (chosen := (low < confidence) & (confidence <= high)).any():
            share = f"{right[chosen].mean():.4f} ± {right[chosen].std() / chosen.sum() ** 0.5:.4f}"
            rows.append((f"{low} to {high}", f"{chosen.sum():,}", f"{confidence[chosen].mean():.4f}", share))
    click.echo(aligned(rows))


def _failed(decoder: CircuitDecoder, shots: Shots) -> Flags:
    flips = decoder.decode_batch(shots.events, bit_packed_shots=True, bit_packed_predictions=True)
    return np.asarray(classes_of(flips) != shots.classes)


def _correlated_failed(source: Source, shots: Shots) -> Flags:
    model: stim.DetectorErrorModel = error_model_of(source)
    return np.asarray(peer("correlated", Problem(model))(shots.events) != shots.classes)


if __name__ == "__main__":
    with one_thread():
        main()
