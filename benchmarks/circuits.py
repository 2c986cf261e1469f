"""Failures against time on circuits: every decoder on one core and the same shots, in one run."""

import dataclasses
import math
import time
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import stim
from matplotlib.figure import Figure

import toric_dist
from toric_dist.circuits.errors.source import Source, read_source
from toric_dist.circuits.sampling import Shots, sample
from toric_dist.evaluation.circuit_points import CircuitPoint
from toric_dist.evaluation.plots import require_picture, save
from toric_dist.evaluation.points import Guesser
from toric_dist.evaluation.results import aligned
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Flags
from toric_dist.support.progress import Progress
from toric_dist.training.network import one_thread

REFERENCE = "correlated"
ROWS = (
    ("matching", 0),
    (REFERENCE, 0),
    ("belief-matching", 0),
    ("tesseract", 0),
    ("model", 0),
    ("control", 0),
    ("control", 4),
)
_ENOUGH_FAILURES = 20  # of the reference, for a ratio to be worth drawing


class Score(NamedTuple):
    failed: Flags
    """On the first shots, as many as its time allowed."""
    seconds: float

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / len(self.failed)

    def ratio_to(self, other: "Score") -> tuple[float, float]:
        """On the shots that both decoded, with the standard error of the paired difference."""
        shots = min(len(self.failed), len(other.failed))
        theirs = other.failed[:shots].sum() or math.nan
        return self.failed[:shots].sum() / theirs, (self.failed[:shots] != other.failed[:shots]).sum() ** 0.5 / theirs


def surface_code(d: int, rounds: int, p: float) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=d,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def score(guess: Guesser, shots: Shots, allowance: float) -> Score:
    failed: Flags = np.zeros(0, bool)
    seconds = 0.0
    while len(failed) < len(shots.classes) and seconds < allowance:
        fitting = (allowance - seconds) * len(failed) / seconds if seconds else 0
        batch = shots.take(slice(len(failed), len(failed) + int(min(4096, max(8, min(fitting, 4 * len(failed)))))))
        started = time.process_time()
        classes, _ = guess(batch.events)
        seconds += time.process_time() - started
        failed = np.append(failed, classes != batch.classes)
    return Score(failed, seconds)


def scores_on(source: Source, model: Path | None, count: int, allowance: float, bar: Progress) -> dict[str, Score]:
    shots = sample(source, count, np.random.default_rng(0))
    point = CircuitPoint(model=model, circuit=str(source), noise="")
    scores = {}
    for name, search in ROWS:
        label = f"{name}, search {search}" if search else name
        scores[label] = score(dataclasses.replace(point, search=search).guesser(name), shots, allowance)
        bar.advance(1)
    return scores


def table(scores: dict[str, Score]) -> str:
    rows: list[tuple[str, ...]] = [
        ("decoder", "shots", "failures", f"over {REFERENCE}'s", "over the model's", "µs/shot", "times the model")
    ]
    for name, own in scores.items():
        ratios = ("{:.3f} ± {:.3f}".format(*own.ratio_to(scores[other])) for other in (REFERENCE, "model"))
        times = (f"{own.microseconds:,.0f}", f"{own.microseconds / scores['model'].microseconds:.2f}")
        rows.append((name, f"{len(own.failed):,}", f"{own.failed.sum():,}", *ratios, *times))
    return aligned(rows)


def figure_of(results: dict[str, dict[str, Score]]) -> Figure:
    figure = Figure((4 * len(results) + 2, 4), layout="constrained")
    for axes, (title, scores) in zip(figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True):
        for index, (name, own) in enumerate(scores.items()):
            ratio, error = own.ratio_to(scores[REFERENCE])
            if scores[REFERENCE].failed[: len(own.failed)].sum() >= _ENOUGH_FAILURES:
                axes.errorbar(own.microseconds, ratio, error, fmt="o", color=f"C{index}", label=name)
            else:
                axes.axvline(own.microseconds, color=f"C{index}", linestyle=":", label=name)
        axes.set(xscale="log", xlabel="µs a shot (dotted: too few shots for a rate)")
        axes.set_title(title, parse_math=False)
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("failures over correlated matching's")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


@click.command()
@click.argument("files", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--model", help="[default: the bundled one]")
@click.option("--own/--no-own", default=True, help="Include the surface code and the toric code that it makes.")
@click.option("--shots", default=300_000)
@click.option("--seconds", default=30.0, help="The most that each decoder gets on each circuit.")
@click.option("--plot", type=click.Path(path_type=Path), default="circuits.png")
def main(files: tuple[Path, ...], model: str | None, own: bool, shots: int, seconds: float, plot: Path) -> None:
    """FILES are further stim circuits or detector error models."""
    require_picture(plot)
    sources: dict[str, Source] = {}
    if own:
        sources["surface code, d=5, p=0.005"] = surface_code(5, 5, 0.005)
        sources["toric code, d=5, p=0.007"] = toric_dist.stim_circuit(d=5, p=0.007, noise="circuit")
    sources |= {path.name: read_source(path) for path in files}
    results = {}
    with one_thread(), Progress("circuits", len(sources) * len(ROWS), "decoders") as bar:
        for name, source in sources.items():
            results[name] = scores_on(source, find_model(model) if model else None, shots, seconds, bar)
            click.echo(f"{name}\n{table(results[name])}\n")
    save(figure_of(results), plot)


if __name__ == "__main__":
    main()
