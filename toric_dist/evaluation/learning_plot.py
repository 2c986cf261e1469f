"""Learning curves, from the metrics of runs. The mean Q for several p is the thesis's Fig. 5.1."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toric_dist.evaluation.plots import styled

Lines: TypeAlias = Sequence[Mapping[str, Any]]
"""One run's metrics, or its probes."""

_CHANGING = {"agent": "the agent alone", "success": "model", "control": "control", "correlated": "correlated matching"}
_FIXED = {"matching": "matching", "bp_flip": "bp-flip", "bp_sums": "bp-sums", "bp_forest": "bp-forest"}
_DASHES = ("-", "--", ":", "-.")


def learning_figure(experiments: Mapping[str, Sequence[Lines]]) -> Figure:
    """Each experiment has a colour. Its seeds are their mean, in a band from the least to the most."""
    figure = Figure((10, 6.5), layout="constrained")
    is_one = len(experiments) == 1
    figure.suptitle(next(iter(experiments)) if is_one else "", parse_math=False)
    titles = ("success on the probe's shots", "mean best Q of a fresh syndrome", "loss", "samples a second")
    success, mean_q, loss, rate = (
        styled(axes, "seconds of training", "", name)
        for axes, name in zip(figure.subplots(2, 2).flat, titles, strict=True)
    )
    levels: dict[tuple[str, float], None] = {}
    for number, (name, runs) in enumerate(experiments.items()):
        colour = None if is_one else f"C{number}"
        _draw(loss, runs, "loss", color=colour, label=None if is_one else name)
        _draw(rate, runs, "samples_per_second", color=colour)
        probes = [own for lines in runs if (own := [line["probe"] for line in lines if "probe" in line])]
        first = probes[0][0] if probes else {}
        shown = ["agent", "matching", "bp_flip"] if "agent" in first else [*_CHANGING, *_FIXED]
        for key, dashes in zip([key for key in shown if key in first and key in _CHANGING], _DASHES, strict=False):
            label = _CHANGING[key] if is_one else f"{name}: {_CHANGING[key]}"
            _draw(success, probes, key, color=colour, linestyle=dashes, marker=".", label=label)
        # An early probe may stop after a few shots, and a fixed decoder's line is that of the most.
        fullest: Mapping[str, Any] = max(
            (probe for own in probes for probe in own), key=lambda probe: probe.get("shots", 0), default={}
        )
        levels |= dict.fromkeys((_FIXED[key], fullest[key]) for key in shown if key in _FIXED and key in fullest)
        for p, dashes in zip(first.get("mean_q", ()), _DASHES, strict=False):
            at_p = [[{"seconds": probe["seconds"], **probe["mean_q"]} for probe in own] for own in probes]
            _draw(mean_q, at_p, p, color=colour, linestyle=dashes, label=None if number else f"p = {float(p):g}")
        if "mean_q" not in first:
            mean_q.set_title("mean Q of the batches", loc="left")
            _draw(mean_q, runs, "mean_q", color=colour)
    for number, (name, level) in enumerate(levels):
        success.axhline(level, color="0.4", linewidth=1, linestyle=_DASHES[1 + number % 3], label=name)
    rate.set_ylim(bottom=0)
    for axes in (success, mean_q, loss):
        if labelled := [line for line in axes.lines if not str(line.get_label()).startswith("_child")]:
            for text in axes.legend(labelled, [str(line.get_label()) for line in labelled], frameon=False).get_texts():
                text.set_parse_math(False)
    return figure


def _draw(axes: Axes, runs: Sequence[Lines], key: str, **style: Any) -> None:
    """A run that has ended is left out from then on."""
    curves = [np.array([(line["seconds"], line.get(key)) for line in lines], float).T for lines in runs]
    seconds = max((own for own, _ in curves), key=lambda own: own[-1])
    values = np.array([np.interp(seconds, *curve) for curve in curves]) if len(curves) > 1 else curves[0][1:]
    going = np.ma.masked_where([seconds > 1.02 * own[-1] for own, _ in curves], values)
    [line] = axes.plot(seconds, going.mean(axis=0), **style)
    if len(curves) > 1:
        axes.fill_between(seconds, going.min(axis=0), going.max(axis=0), color=line.get_color(), alpha=0.2, linewidth=0)
