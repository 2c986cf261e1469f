"""Failures against time on circuits: every peer over its settings, on one core and the same shots, in one run."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from cases import Score, score, source_of
from matplotlib.figure import Figure

from toric_dist.api.engines import Choice, choose_model
from toric_dist.circuits.peers import Predictor, peer
from toric_dist.circuits.sampling import sample
from toric_dist.evaluation.plots import require_picture, save
from toric_dist.evaluation.results import aligned
from toric_dist.support.errors import InputError
from toric_dist.support.progress import Progress

OWN_CASES = ("surface,5,5,0.005", "colour,5,5,0.003", "bicycle,36,3,0.004")
Settings = list[tuple[str, dict[str, Any]]]
_TESSERACT: Settings = [
    ("tesseract-sparse", {"beam": 5, "orders": 1, "climbing": False}),
    ("tesseract-sparse", {"beam": 5, "orders": 2}),
    ("tesseract", {"beam": 15, "orders": 1, "climbing": False}),
    ("tesseract", {"beam": 15, "orders": 16}),
]
_MATCHED: Settings = [
    ("matching", {}),
    ("correlated", {}),
    *(("belief-matching", {"iterations": count}) for count in (5, 20)),
    *_TESSERACT,
]
_UNMATCHED: Settings = [
    ("chromobius", {}),
    *((name, {"iterations": 5, "order": 0}) for name in ("bp-osd", "bp-lsd")),
    *((name, {"iterations": 30, "order": 7}) for name in ("bp-osd", "bp-lsd")),
    *_TESSERACT,
]
_MODEL = ("model", "")
_FAMILIES = ["model", "control", *dict.fromkeys(name for name, _ in _MATCHED + _UNMATCHED)]
_ENOUGH_FAILURES = 10  # of the model, for a ratio to say anything
Scores = dict[tuple[str, str], Score]
"""By decoder and settings."""


def contestants(choice: Choice) -> Iterator[tuple[tuple[str, str], Callable[[], Predictor]]]:
    def ours(name: str, search: int) -> Predictor:
        engine = choice.engine(search, "cpu") if name == "model" else choice.control(search)
        return lambda events: engine(events).classes

    for name in ("model", "control") if choice.uses_network else ("model",):
        for search in (0, 4):
            yield (name, f"search={search}" if search else ""), functools.partial(ours, name, search)
    for name, settings in _MATCHED if choice.problem.is_matchable else _UNMATCHED:
        label = " ".join(f"{key}={value}" for key, value in settings.items())
        yield (name, label), functools.partial(peer, name, choice.problem, **settings)


def scores_on(choice: Choice, count: int, allowance: float) -> Scores:
    shots = sample(choice.source, count, np.random.default_rng(0))
    everyone = list(contestants(choice))
    scores = {}
    with Progress("circuits", len(everyone), "decoders") as bar:
        for key, build in everyone:
            try:
                scores[key] = score(build(), shots, allowance)
            except InputError as refusal:
                click.echo(f"{key[0]} is left out: {refusal}", err=True)
            bar.advance(1)
    return scores


def is_measured(own: Score, model: Score) -> bool:
    return bool(model.failed[: len(own.failed)].sum() >= _ENOUGH_FAILURES)


def table(scores: Scores) -> str:
    """A setting is level with the model if it is behind by less than two standard errors."""
    model = scores[_MODEL]
    rows = [("decoder", "settings", "shots", "failures", "over the model's", "µs/shot", "times the model", "level")]
    for (name, label), own in scores.items():
        ratio, error = own.ratio_to(model)
        level = "unknown" if not is_measured(own, model) else "yes" if ratio - 2 * error <= 1 else "no"
        times = (f"{own.microseconds:,.1f}", f"{own.microseconds / model.microseconds:,.2f}")
        rows.append((name, label, f"{len(own.failed):,}", f"{own.failed.sum():,}", own.over(model), *times, level))
    return aligned(rows)


def figure_of(results: dict[str, Scores]) -> Figure:
    figure = Figure((4 * len(results) + 2, 4), layout="constrained")
    legend = {}
    for axes, (title, scores) in zip(figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True):
        for (name, _), own in scores.items():
            colour = f"C{_FAMILIES.index(name)}"
            if is_measured(own, scores[_MODEL]):
                legend[name] = axes.errorbar(own.microseconds, *own.ratio_to(scores[_MODEL]), fmt="o", color=colour)
            else:
                axes.axvline(own.microseconds, color=colour, linestyle=":")
        axes.set(xscale="log", xlabel="µs a shot (dotted: too few shots for a rate)")
        axes.set_title(title, parse_math=False)
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("failures over the model's")
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False)
    return figure


@click.command()
@click.argument("cases", nargs=-1)
@click.option("--model", help="[default: the bundled one]")
@click.option("--shots", default=300_000)
@click.option("--seconds", default=30.0, help="The most that each setting gets on each circuit.")
@click.option("--plot", type=click.Path(path_type=Path), default="circuits.png")
def main(cases: tuple[str, ...], model: str | None, shots: int, seconds: float, plot: Path) -> None:
    """Each of CASES is a file, or CODE,SIZE,ROUNDS,P for a surface, toric, repetition, colour or bicycle code."""
    require_picture(plot)
    results = {}
    for case in cases or OWN_CASES:
        results[Path(case).name] = scores = scores_on(choose_model(model, source_of(case)), shots, seconds)
        click.echo(f"{case}\n{table(scores)}\n")
    save(figure_of(results), plot)


if __name__ == "__main__":
    main()
