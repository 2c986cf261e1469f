"""Experiments as they are run: long shots, streams and analog readout."""

import resource
import subprocess
import sys
import time

import click
import numpy as np
import stim
from cases import predictor_of, score, source_of, surface_code
from scipy.special import expit, ndtri

from toric_dist import CircuitDecoder
from toric_dist.api.choice import choose_model, pipeline_for
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.source import error_model_of
from toric_dist.circuits.model.sure_readout import with_sure_readout
from toric_dist.circuits.sampling import sample
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.columns import aligned
from toric_dist.support.words import as_words

_ROUNDS_A_PUSH = 1000


@click.group()
def main() -> None:
    """Unless a case is given, on the surface code."""


@main.command()
@click.option("--total", default=2_500_000, help="Rounds, over all shots.")
def length(total: int) -> None:
    """The time a round at d=5 and p=0.003."""
    for rounds in (25, 250, 2500):
        circuit = surface_code(5, rounds, 0.003)
        ours = score(
            predictor_of(CircuitDecoder.load(circuit)), sample(circuit, total // rounds, np.random.default_rng(0))
        )
        click.echo(f"{rounds:,} rounds: {ours.microseconds / rounds:.2f} µs a round")


@main.command()
@click.argument("rounds", type=int, required=False)
def memory(rounds: int | None) -> None:
    """The peak of a process that streams one shot at d=5 and p=0.003; by default of 10,000 rounds and of a million."""
    if not rounds:
        for each in (10**4, 10**6):
            subprocess.run([sys.executable, __file__, "memory", str(each)], check=True)
        return
    circuit = surface_code(5, rounds, 0.003)
    stream = CircuitDecoder.load(circuit).stream()
    # One stretch over and over, since a whole shot would take more memory than its decoder.
    stretch = surface_code(5, _ROUNDS_A_PUSH, 0.003).compile_detector_sampler(seed=0).sample(1)
    for _ in range(rounds // _ROUNDS_A_PUSH):
        stream.push(stretch)
    stream.finish()
    click.echo(f"{rounds:,} rounds: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.1f} MB")


@main.command()
@click.argument("case")
@click.option("--shots", default=10_000)
def accuracy(case: str, shots: int) -> None:
    """A stream in pushes of 101 detectors, beside the same shots decoded without windows."""
    source = source_of(case)
    choice, decoder = choose_model(None, source), CircuitDecoder.load(source)
    unwindowed = pipeline_for(whole(choice.problem), choice.scorer("cpu"), 0)

    def streamed(rows: Bits) -> Indices:
        events = unpacked(rows, source.num_detectors)
        stream = decoder.stream(len(events))
        for first in range(0, source.num_detectors, 101):
            stream.push(events[:, first : first + 101])
        return classes_of(packed(stream.finish().observables))

    drawn = sample(source, shots, np.random.default_rng(0))
    ours = score(streamed, drawn)
    theirs = score(lambda events: unwindowed(Shots.plain(as_words(events))).classes, drawn)
    click.echo(f"{case}: {ours.failed.sum():,} against {theirs.failed.sum():,}; {ours.over(theirs)}")


@main.command()
@click.option("--rounds", default=100_000)
@click.option("--runs", default=100, help="Of which each gives one wait. They are a fiftieth as long.")
def latency(rounds: int, runs: int) -> None:
    """For one stream at p=0.001, in µs: the time a round, and the wait from the start of the last push."""
    rows = [("d", "rounds a push", "a round: mean", "99%", "the wait: mean", "99%")]
    for d in (3, 5, 7):
        for step in (_ROUNDS_A_PUSH, 1):
            [paces] = _pushes(surface_code(d, rounds // (1 if step > 1 else 5), 0.001), step * (d * d - 1), 1) / step
            waits = _pushes(surface_code(d, rounds // 50, 0.001), step * (d * d - 1), runs)[:, -1]
            cells = [f"{figure:,.2f}" for own in (paces, waits) for figure in (own.mean(), np.quantile(own, 0.99))]
            rows.append((str(d), str(step), cells[0], cells[1], cells[2], cells[3]))
    click.echo(aligned(rows))


def _pushes(circuit: stim.Circuit, detectors: int, runs: int) -> Floats:
    """(runs, pushes) in µs. The last includes `finish`."""
    decoder = CircuitDecoder.load(circuit)
    times = []
    for shot in circuit.compile_detector_sampler(seed=0).sample(runs):
        stream = decoder.stream()
        moments = []
        for piece in np.split(shot, range(detectors, len(shot), detectors)):
            moments.append(time.perf_counter())
            stream.push(piece)
        stream.finish()
        times.append(np.diff([*moments, time.perf_counter()]))
    return np.asarray(1e6 * np.array(times))


@main.command()
@click.option("--shots", default=64)
def largest(shots: int) -> None:
    """d=25 with 1,000 rounds at p=0.001, beside correlated matching. That takes several GB."""
    import pymatching

    circuit = surface_code(25, 1000, 0.001)
    drawn = sample(circuit, shots, np.random.default_rng(0))
    started = time.process_time()
    decoder = CircuitDecoder.load(circuit)
    loading = time.process_time() - started
    ours = score(predictor_of(decoder), drawn)
    click.echo(f"ours: {loading:.0f} s to load, {ours.microseconds / 1000:.1f} ms a shot, {ours.failed.sum()} failures")
    started = time.process_time()
    graph = pymatching.Matching.from_detector_error_model(error_model_of(circuit), enable_correlations=True)
    options = {"bit_packed_shots": True, "bit_packed_predictions": True, "enable_correlations": True}
    graph.decode_batch(drawn.events[:1], **options)
    loading = time.process_time() - started
    theirs = score(lambda events: classes_of(graph.decode_batch(events, **options)), drawn)
    click.echo(f"theirs: {loading:.0f} s to load, {theirs.microseconds / 1000:.1f} ms, {theirs.failed.sum()} failures")


@main.command()
@click.argument("case", default="surface,5,5,0.003")
@click.option("--misread", default=0.03, help="The share of results that are wrong when rounded.")
@click.option("--shots", default=200_000)
def analog(case: str, misread: float, shots: int) -> None:
    """Results read through Gaussian noise, as floats and as bits."""
    sure = with_sure_readout(source_of(case).with_inlined_feedback())
    results = sure.compile_sampler(seed=0).sample(shots)
    spread = -1 / ndtri(misread)
    probabilities = expit(2 * np.random.default_rng(0).normal(2.0 * results - 1, spread) / spread**2)
    flips = sure.compile_m2d_converter().convert(measurements=probabilities > 0.5, separate_observables=True)[1]
    decoder = CircuitDecoder.load(stim.Circuit(str(sure).replace("(1e-10)", f"({misread})")))
    for name, given in (("bits", probabilities > 0.5), ("floats", probabilities)):
        decoder.decode_measurements(given[:100])
        started = time.process_time()
        failures = (decoder.decode_measurements(given).observables != flips).any(axis=1).sum()
        click.echo(f"{name}: {failures:,} failures, {1e6 * (time.process_time() - started) / shots:.1f} µs a shot")


if __name__ == "__main__":
    main()
