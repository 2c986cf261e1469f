"""Charts. Figures are made without pyplot, so they need no display and change no global state."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from toric_dist.evaluation.families import families_in
from toric_dist.evaluation.postselection import cuts_of
from toric_dist.evaluation.results import Result, label
from toric_dist.evaluation.rounds import per_round
from toric_dist.support import atomic
from toric_dist.support.arrays import Indices
from toric_dist.support.errors import InputError
from toric_dist.support.intervals import wilson

if TYPE_CHECKING:
    from toric_dist.evaluation.rare_events import RareRate

_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":", "-.")
Interval = tuple[float, float, float]
"""A value, and its lower and upper end."""
Curves = Mapping[tuple[str, int], Mapping[float, Interval | list[Interval]]]
"""For each decoder and d, an estimate at each x, or one for each seed."""


def require_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw {path}: name a .png, .svg or .pdf file")
    atomic.require_writable(path)


def save(figure: Figure, path: Path) -> None:
    with atomic.replacing(path) as stream:
        figure.savefig(stream, format=path.suffix.lower()[1:], dpi=130)


def chart(x_label: str, y_label: str, title: str) -> tuple[Figure, Axes]:
    figure = Figure((7.5, 4.6), layout="constrained")
    return figure, styled(figure.subplots(), x_label, y_label, title)


def styled(axes: Axes, x_label: str, y_label: str, title: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(title, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def draw_curves(figure: Figure, axes: Axes, curves: Curves) -> None:
    """A colour for each decoder, and a marker and dash for each d. Several seeds are their mean, in a band."""
    names, distances = (list(dict.fromkeys(column)) for column in zip(*curves, strict=True))
    styles: dict[int, dict[str, Any]] = {
        d: {"marker": _MARKERS[k % len(_MARKERS)], "linestyle": _DASHES[k % len(_DASHES)], "markersize": 4}
        for k, d in enumerate(distances)
    }
    for (name, d), points in curves.items():
        seeds = [np.array(points[x], ndmin=2) for x in sorted(points)]
        value, low, high = np.array([(own[:, 0].mean(), own[:, 1].min(), own[:, 2].max()) for own in seeds]).T
        if any(len(own) > 1 for own in seeds):
            band = np.array([(own[:, 0].min(), own[:, 0].max()) for own in seeds]).T
            axes.fill_between(sorted(points), *band, color=f"C{names.index(name)}", alpha=0.2, linewidth=0)
        bars = np.maximum([value - low, high - value], 0)
        axes.errorbar(sorted(points), value, bars, color=f"C{names.index(name)}", linewidth=1.2, **styles[d])
    keys = [Line2D([], [], color=f"C{k}", label=name) for k, name in enumerate(names)]
    keys += [Line2D([], [], color="0.3", label=f"d = {d}", **styles[d]) for d in distances if d]
    for text in figure.legend(handles=keys, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)


def results_figure(results: Sequence[Result], experiments: Mapping[str, str] = {}) -> Figure:
    """`experiments` names the runs that share a curve."""
    if not (results := [result for result in results if result.shots]):
        raise InputError("every shot was discarded, so there is nothing to draw")
    if len({(result.d, result.p) for result in results}) > 1:
        results = [dataclasses.replace(own, run=experiments.get(own.run or "", own.run)) for own in results]
    if not any(result.is_on_a_circuit for result in results):
        return _share_figure(results, "success rate", lambda result: result.successes)
    families = families_in(results)
    has_curves = len({(result.d, result.p) for own in families.values() for result in own}) > 1
    return _family_figure(families) if has_curves else _bars_figure(results)


def _family_figure(families: Mapping[str, Sequence[Result]]) -> Figure:
    """Against p; or against d, if there is one p. A point without failures is left out."""
    results = [result for own in families.values() for result in own]
    has_rates, has_rounds = (
        len({result.p for result in results}) > 1,
        all(result.rounds and result.observables for result in results),
    )
    curves: dict[tuple[str, int], dict[float, list[Interval]]] = {}
    for family, own in families.items():
        for result in own:
            rates = (result.failures / result.shots, *wilson(result.failures, result.shots))
            value, low, high = (per_round(rate, result) if has_rounds else rate for rate in rates)
            has_lengths = len({other.rounds for other in own if other.d == result.d}) > 1
            name = f"{family} {label(result)}{f', {result.rounds} rounds' * has_lengths}".strip()
            curve = curves.setdefault((name, (result.d or 0) * has_rates), {})
            curve.setdefault((result.p if has_rates else result.d) or 0, []).append((value, low, high))
    x_label, y_label = "error rate p" if has_rates else "d", f"failure rate a {'round' if has_rounds else 'shot'}"
    return failure_figure(curves, x_label, y_label, "with 95% intervals", log_x=has_rates)


def _bars_figure(results: Sequence[Result]) -> Figure:
    is_one = len({result.noise for result in results}) == 1
    title = f"{results[0].noise}, {results[0].shots:,} shots, " if is_one else ""
    figure, axes = chart("failure rate", "", f"{title}with 95% intervals")
    names = [label(result) if is_one else f"{result.noise}: {label(result)}" for result in results]
    rates = np.array([1 - result.success_rate for result in results])
    high, low = 1 - np.array([result.interval for result in results]).T
    axes.barh(range(len(names)), rates, xerr=np.maximum([rates - low, high - rates], 0))
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.invert_yaxis()
    return figure


def discards_figure(results: Sequence[Result]) -> Figure:
    """A decoder without gaps is one point. A curve ends with its last failure."""
    figure, axes = chart("share of all shots that is discarded", "failure rate of the rest", "with 95% intervals")
    is_one = len({result.noise for result in results}) == 1
    for k, result in enumerate(result for result in results if result.failures):
        counts = [cut[2:] for cut in cuts_of(result) if cut.failures] if result.gaps else []
        counts = counts or [(result.shots, result.failures)]
        shots, failures = np.array(counts).T
        discarded = 1 - shots / shots[0] * result.shots / result.drawn
        low, high = np.array([wilson(failed, kept) for kept, failed in counts]).T
        name = label(result) if is_one else f"{result.noise}: {label(result)}"
        axes.plot(discarded, failures / shots, ".-", color=f"C{k}", label=name, markersize=4 if result.gaps else 10)
        axes.fill_between(discarded, low, high, color=f"C{k}", alpha=0.2)
    axes.set_yscale("log", nonpositive="mask")
    for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def cleared_figure(results: Sequence[Result]) -> Figure:
    return _share_figure(
        results, "syndromes cleared without a fallback", lambda result: result.shots - result.fallbacks
    )


def _share_figure(results: Sequence[Result], meaning: str, hits: Callable[[Result], int]) -> Figure:
    noises = dict.fromkeys(result.noise for result in results)
    figure, axes = chart("error rate p", meaning, f"{' and '.join(noises)} noise, with 95% intervals")
    curves: dict[tuple[str, int], dict[float, list[Interval]]] = {}
    for result in results:
        estimate = (hits(result) / result.shots, *wilson(hits(result), result.shots))
        name = f"{result.noise} " * (len(noises) > 1) + label(result)
        curves.setdefault((name, result.d or 0), {}).setdefault(result.p or 0, []).append(estimate)
    draw_curves(figure, axes, curves)
    return figure


def failure_figure(curves: Curves, x_label: str, y_label: str, title: str, *, log_x: bool) -> Figure:
    figure, axes = chart(x_label, y_label, title)
    draw_curves(figure, axes, curves)
    if any(np.max(own) > 0 for points in curves.values() for own in points.values()):
        axes.set_yscale("log", nonpositive="mask")
    if log_x:
        axes.set_xscale("log")
    else:
        axes.set_xticks(sorted({x for points in curves.values() for x in points}))
    return figure


def rare_rates_figure(found: Sequence["RareRate"], name: str) -> Figure:
    """An estimate that has not converged is a bar between its bounds, without a point."""
    curves: dict[tuple[str, int], dict[float, Interval]] = {(own.decoder, 0): {} for own in found}
    for decoder, scale, estimate, _ in found:
        curves[decoder, 0][scale] = (np.nan,) * 3 if estimate.doubt else estimate[:3]
    figure, axes = chart("scale of the noise", "failure rate", f"{name}, with 95% intervals; a broad bar is bounds")
    draw_curves(figure, axes, curves)
    for decoder, scale, (_, low, high, _, doubt), _ in found:
        if doubt:
            axes.vlines(scale, low, high, f"C{list(curves).index((decoder, 0))}", linewidth=6, alpha=0.3)
    axes.set(xscale="log", yscale="log")
    return figure


def lengths_figure(counts: Mapping[str, Indices], title: str) -> Figure:
    figure, axes = chart("flips in an episode", "share of shots", title)
    for name, histogram in counts.items():
        axes.stairs(histogram / histogram.sum(), np.arange(len(histogram) + 1) - 0.5, label=name, linewidth=1.5)
    axes.legend(frameon=False)
    return figure
