"""A map of the chip: where a device differs from its circuit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from toric_dist.circuits.device.diagnosis.findings import SURELY, Findings, Rate
from toric_dist.circuits.model.channels import label_of
from toric_dist.support.arrays import Floats

_MOST_NUMBERED = 150  # qubits
_MOST_BARS = 14


def device_figure(findings: Findings, leaks: dict[int, float]) -> Figure:
    """`leaks` gives the rate of each qubit, if they leak."""
    figure = Figure((19 if leaks else 12.5, 6), layout="constrained")
    chip, bars, *others = figure.subplots(1, 2 + bool(leaks), width_ratios=(3, 2, 3)[: 2 + bool(leaks)])
    coordinates = findings.circuit.get_final_qubit_coordinates()
    figure.colorbar(draw_chip(chip, findings.rates, coordinates), label="fitted less stated probability")
    chip.set_title(f"lines are gates on two qubits; bold is over {SURELY:g} error bars off", fontsize=10)
    _draw_bars(bars, findings.rates[:_MOST_BARS])
    figure.suptitle(f"{findings.shots:,} shots" + "; the fit is poor" * findings.is_poor)
    for axes in others:
        dots = draw_qubits(axes, spots_of(list(leaks), coordinates), c=list(leaks.values()), cmap="YlOrRd", vmin=0)
        axes.set_title("which qubits leak; without flags, those that are reset each round get the median", fontsize=10)
        figure.colorbar(dots, label="probability at a two-qubit gate")
    return figure


def draw_chip(axes: Axes, rates: list[Rate], coordinates: dict[int, list[float]], widest: float = 0) -> Collection:
    """A qubit has the colour of its rate that lies furthest off. The colours span `widest`, or else all rates."""
    spots = spots_of(sorted({qubit for rate in rates for qubit in rate.qubits}), coordinates)
    ranked = sorted(rates, key=lambda rate: abs(rate.excess))
    gates = [rate for rate in ranked if _is_of_a_pair(rate)]
    own = {qubit: rate for rate in ranked if not _is_of_a_pair(rate) for qubit in rate.qubits}
    widest = widest or max(max(abs(rate.fitted - rate.stated), rate.stated) for rate in ranked[-_MOST_BARS:])
    colours: dict[str, Any] = {"cmap": "coolwarm", "norm": Normalize(-widest, widest)}
    lines = LineCollection(
        [[spots[qubit] for qubit in rate.qubits] for rate in gates],
        array=[rate.fitted - rate.stated for rate in gates],
        linewidths=[7 if abs(rate.excess) > SURELY else min(3, 300 / len(gates)) for rate in gates],
        **colours,
    )
    axes.add_collection(lines)
    rises = [own[qubit].fitted - own[qubit].stated if qubit in own else 0 for qubit in spots]
    widths = [2.5 if qubit in own and abs(own[qubit].excess) > SURELY else 0.4 for qubit in spots]
    draw_qubits(axes, spots, c=rises, linewidths=widths, **colours)
    return lines


def draw_qubits(axes: Axes, spots: dict[int, Floats], **style: Any) -> Collection:
    across, up = np.array(list(spots.values())).T
    dots = axes.scatter(across, up, s=min(320, 22_000 / len(spots)), edgecolors="0.2", zorder=3, **style)
    for qubit, point in spots.items() if len(spots) <= _MOST_NUMBERED else ():
        axes.annotate(str(qubit), tuple(point), ha="center", va="center", fontsize=7)
    axes.margins(0.08)
    return dots


def spots_of(qubits: list[int], coordinates: dict[int, list[float]]) -> dict[int, Floats]:
    """Without coordinates, the qubits stand in rows."""
    side = int(np.ceil(np.sqrt(len(qubits))))
    is_placed = all(len(coordinates.get(qubit, ())) >= 2 for qubit in qubits)
    return {own: np.array(coordinates[own][:2] if is_placed else divmod(k, side)[::-1]) for k, own in enumerate(qubits)}


def _is_of_a_pair(rate: Rate) -> bool:
    return len(rate.qubits) == 2 and rate.sources[0].endswith(label_of("", rate.qubits))


def _draw_bars(axes: Axes, rates: list[Rate]) -> None:
    rows = range(len(rates))
    axes.barh(
        rows, [rate.fitted for rate in rates], xerr=[rate.error for rate in rates], color="#e8907a", label="fitted"
    )
    axes.plot([rate.stated for rate in rates], rows, "D", color="#27408b", label="stated")
    axes.set_yticks(rows, [label_of(rate.gate, rate.qubits) for rate in rates])
    axes.invert_yaxis()
    axes.set(title="furthest above their stated rates", xlabel="probability, with one standard error", xlim=(0, None))
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
