"""Where a device differs from its circuit."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from toric_dist.circuits.device.fit import symptoms_of
from toric_dist.circuits.device.models import DeviceModels
from toric_dist.circuits.model.components import errors_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.rates import expected_firing
from toric_dist.circuits.model.timeline import Timeline, timeline_of

_WIDEST_RATIO = 4.0
_TICKS = {0.25: "1/4", 0.5: "1/2", 1: "1", 2: "2", 4: "4"}


def device_figure(
    prior: ErrorModel, models: DeviceModels, leaks: dict[int, float], spots: dict[int, list[float]]
) -> Figure:
    """`leaks` and `spots` give the rate and the coordinates of each qubit that leaks."""
    timeline = timeline_of(prior)
    fitted = ErrorModel.of(models.fitted)
    figure = Figure((18 if leaks else 12, 5.5), layout="constrained")
    places, rounds, *others = figure.subplots(1, 2 + bool(leaks), width_ratios=(3, 2, 3)[: 2 + bool(leaks)])
    for axes in others:
        _draw_leakage(figure, axes, leaks, spots)
    _draw_places(figure, places, _by_places(prior, timeline), _by_places(fitted, timeline), timeline)
    for own in {tuple(np.unique(timeline.places[list(symptoms_of(components))])) for _, components in models.added}:
        points = timeline.positions[[*own, own[0]]]
        places.plot(points[:, 0], points[:, 1], "--o", color="black", markersize=20, fillstyle="none", linewidth=1)
    places.set_xlabel(f"dashed: {len(models.added):,} errors that the circuit lacks")

    detectors = np.bincount(timeline.rounds)
    for problem, name in ((prior, "the circuit"), (fitted, "the device, as fitted")):
        rounds.plot(np.bincount(timeline.rounds, expected_firing(problem.components)) / detectors, ".-", label=name)
    rounds.set(title="share of detectors that fire", xlabel="round", ylim=(0, None))
    rounds.legend(frameon=False)
    return figure


def _draw_leakage(figure: Figure, axes: Axes, leaks: dict[int, float], spots: dict[int, list[float]]) -> None:
    """Without coordinates, the qubits stand in rows."""
    side = int(np.ceil(np.sqrt(len(leaks))))
    has_spots = all(len(spots.get(qubit, ())) >= 2 for qubit in leaks)
    points = np.array([spots[qubit][:2] if has_spots else divmod(k, side)[::-1] for k, qubit in enumerate(leaks)])
    dots = axes.scatter(points[:, 0], points[:, 1], 300, list(leaks.values()), cmap="YlOrRd", vmin=0, edgecolors="0.3")
    for qubit, point in zip(leaks, points, strict=True):
        axes.annotate(str(qubit), tuple(point), ha="center", va="center", fontsize=7)
    axes.set_title("which qubits leak; without flags, those that are reset each round get the median", fontsize=10)
    axes.margins(0.08)
    figure.colorbar(dots, label="probability of leaking at a two-qubit gate")


def _by_places(problem: ErrorModel, timeline: Timeline) -> dict[tuple[int, int], float]:
    """The edges' probabilities between two places, summed over rounds. One in time or to the boundary is a loop."""
    totals: dict[tuple[int, int], float] = defaultdict(float)
    for probability, components in errors_of(problem.components):
        for detectors, _ in components:
            own = timeline.places[list(detectors)]
            totals[int(own.min()), int(own.max())] += probability
    return totals


def _draw_places(
    figure: Figure,
    axes: Axes,
    stated: dict[tuple[int, int], float],
    found: dict[tuple[int, int], float],
    timeline: Timeline,
) -> None:
    pairs = np.array(list(stated))
    ratios = np.array([found[pair] / probability for pair, probability in stated.items()])
    loops = pairs[:, 0] == pairs[:, 1]
    norm = LogNorm(1 / _WIDEST_RATIO, _WIDEST_RATIO, clip=True)
    lines = LineCollection(
        list(timeline.positions[pairs[~loops]]), array=ratios[~loops], cmap="coolwarm", norm=norm, linewidths=4
    )
    axes.add_collection(lines)
    points = timeline.positions[pairs[loops, 0]]
    dots = axes.scatter(
        points[:, 0], points[:, 1], 200, ratios[loops], cmap="coolwarm", norm=norm, edgecolors="0.3", zorder=3
    )
    axes.set_title("lines: errors between two checks; dots: a check's own, in time or to the boundary", fontsize=10)
    axes.margins(0.08)
    bar = figure.colorbar(dots, label="the device's errors over the circuit's")
    bar.set_ticks(list(_TICKS), labels=list(_TICKS.values()))
    bar.minorticks_off()
