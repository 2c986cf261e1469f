"""Failures against time on circuits: every peer over its settings, on one core and the same shots, in one run.

A slow setting cannot decode enough shots to be ranked. So the shots are sorted into strata by our confidence, which
knows nothing of who is right, and a setting spends as much time on each stratum.
"""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import scipy.optimize
from cases import Score, score, source_of
from matplotlib.figure import Figure

from toric_dist.api.choice import Choice, choose_model
from toric_dist.circuits.peers import Predictor, peer
from toric_dist.circuits.sampling import sample
from toric_dist.evaluation.plots import require_picture, save
from toric_dist.support.arrays import Floats
from toric_dist.support.columns import aligned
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
    ("bp-osd", {"iterations": 5, "order": 0, "messages": "minimum_sum"}),
    ("bp-osd", {"iterations": 30, "order": 7, "messages": "minimum_sum"}),
    ("bp-osd", {"iterations": 30, "order": 7}),
    ("bp-lsd", {"iterations": 5, "order": 0, "messages": "minimum_sum"}),
    *(("relay-bp", {"solutions": count}) for count in (1, 5)),
    ("relay-bp", {"solutions": 5, "both_bases": True}),
    *_TESSERACT,
]
_STRATA = (0.003, 0.1)  # failure probabilities at which they part
_RESAMPLINGS = 2000


class Standing(NamedTuple):
    """Of one setting, over the model's."""

    family: str
    settings: str
    shots: int
    failures: float
    error: float
    microseconds: float
    time: float


def contestants(choice: Choice) -> Iterator[tuple[str, str, Callable[[], Predictor]]]:
    def ours(name: str, search: int) -> Predictor:
        engine = choice.engine(search, "cpu") if name == "model" else choice.engine(search, "cpu", with_network=False)
        return lambda events: engine(events).classes

    for name in ("model", "control") if choice.uses_network else ("model",):
        for search in (0, 4):
            yield name, f"search={search}" if search else "", functools.partial(ours, name, search)
    for name, settings in _MATCHED if choice.problem.is_matchable else _UNMATCHED:
        label = " ".join([*["sparse"] * name.endswith("-sparse"), *(f"{key}={own}" for key, own in settings.items())])
        yield name.removesuffix("-sparse"), label, functools.partial(peer, name, choice.problem, **settings)


def standings_on(choice: Choice, count: int, allowance: float, seed: int) -> list[Standing]:
    shots = sample(choice.source, count, np.random.default_rng(seed))
    levels = np.digitize(choice.engine(0, "cpu")(shots.events).failure_probabilities, _STRATA)
    strata = [shots.take(np.flatnonzero(levels == level)) for level in np.unique(levels)]
    everyone = list(contestants(choice))
    model = [score(everyone[0][2](), own) for own in strata]
    standings = [_standing("model", "", model, model)]
    with Progress("circuits", len(everyone) - 1, "settings") as bar:
        for family, settings, build in everyone[1:]:
            try:
                predict = build()
                scores = [score(predict, own, allowance / len(strata)) for own in strata]
                standings.append(_standing(family, settings, scores, model))
            except InputError as refusal:
                click.echo(f"{family} is left out: {refusal}", err=True)
            bar.advance(1)
    return standings


def _standing(family: str, settings: str, scores: list[Score], model: list[Score]) -> Standing:
    """From the paired differences in each stratum. One in which few shots were decoded is allowed half a difference."""
    sizes = np.array([len(own.failed) for own in model])
    counts = np.array([len(own.failed) for own in scores])
    differences = [
        own.failed.astype(int) - ours.failed[: len(own.failed)] for own, ours in zip(scores, model, strict=True)
    ]
    failures = sum(own.failed.sum() for own in model) or math.nan
    excess = sizes @ [own.mean() for own in differences]
    variance = (sizes / counts) ** 2 @ ([np.count_nonzero(own) for own in differences] + 0.5 * (counts < sizes))
    time, our_time = (sizes @ [own.microseconds for own in each] / sizes.sum() for each in (scores, model))
    ratio = 1 + excess / failures, math.sqrt(variance) / failures
    return Standing(family, settings, int(counts.sum()), *ratio, time, time / our_time)


def time_to_draw_level(times: Floats, failures: Floats, errors: Floats) -> float:
    """Along a curve that never rises, on which the logarithm of the time is interpolated. `times` are in rising order.

    It is the first time if the peer is level there already, and infinite if it never is.
    """
    curve = scipy.optimize.isotonic_regression(failures, weights=errors**-2.0, increasing=False).x
    if curve[-1] > 1:
        return math.inf
    level = int(np.argmax(curve <= 1))
    segment = [level, max(level - 1, 0)]
    return math.exp(np.interp(1, curve[segment], np.log(times[segment])))


def verdict(standings: list[Standing]) -> str:
    """For one peer. The range is the middle 68% over resampled failures."""
    times, failures, errors = np.array(sorted((own.time, own.failures, own.error or 1e-9) for own in standings)).T
    drawn = np.random.default_rng(0).normal(failures, errors, (_RESAMPLINGS, len(times)))
    levels = np.sort([time_to_draw_level(times, own, errors) for own in drawn])
    low, middle, high = (levels[int(share * _RESAMPLINGS)] for share in (0.16, 0.5, 0.84))
    fastest = f"at its fastest, {failures[0]:.2f} ± {errors[0]:.2f} of our failures in {times[0]:.2g} of our time"
    if low == math.inf:
        return f"{fastest}; never level, up to {times[-1]:.3g} times our time"
    texts = [f"{own:.3g}" if own < math.inf else f"over {times[-1]:.3g}" for own in (middle, low, high)]
    return "{}; level at {} times our time ({} to {})".format(fastest, *texts)


def report(standings: list[Standing]) -> str:
    rows = [("decoder", "settings", "shots", "failures over the model's", "µs/shot", "times the model's")]
    for family, settings, shots, failures, error, microseconds, time in standings:
        rows.append(
            (family, settings, f"{shots:,}", f"{failures:.3f} ± {error:.3f}", f"{microseconds:,.1f}", f"{time:,.2f}")
        )
    peers = dict.fromkeys(own.family for own in standings if own.family not in ("model", "control"))
    verdicts = (f"{name}: {verdict([own for own in standings if own.family == name])}" for name in peers)
    return "\n".join([aligned(rows), *verdicts])


def figure_of(results: dict[str, list[Standing]]) -> Figure:
    figure = Figure((4 * len(results) + 2, 4), layout="constrained")
    families = list(dict.fromkeys(own.family for standings in results.values() for own in standings))
    legend = {}
    for axes, (title, standings) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        for family in dict.fromkeys(own.family for own in standings):
            curve = sorted((own.microseconds, own.failures, own.error) for own in standings if own.family == family)
            legend[family] = axes.errorbar(*np.array(curve).T, fmt="o-", color=f"C{families.index(family)}")
        axes.set(xscale="log", xlabel="µs a shot")
        axes.set_title(title, parse_math=False)
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("failures over the model's")
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False)
    return figure


@click.command()
@click.argument("cases", nargs=-1)
@click.option("--model", help="[default: the bundled one]")
@click.option("--shots", default=100_000)
@click.option("--seconds", default=30.0, help="The most that each setting gets on each circuit.")
@click.option("--seed", default=0)
@click.option("--plot", type=click.Path(path_type=Path), default="circuits.png")
def main(cases: tuple[str, ...], model: str | None, shots: int, seconds: float, seed: int, plot: Path) -> None:
    """Each of CASES is a file, or CODE,SIZE,ROUNDS,P for a surface, toric, repetition, colour or bicycle code."""
    require_picture(plot)
    results = {}
    for case in cases or OWN_CASES:
        results[Path(case).name] = standings = standings_on(choose_model(model, source_of(case)), shots, seconds, seed)
        click.echo(f"{case}\n{report(standings)}\n")
    save(figure_of(results), plot)


if __name__ == "__main__":
    main()
