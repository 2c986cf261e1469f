"""Pictures of the lattice."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from toric_dist.support.arrays import Bits, Floats, Paulis
from toric_dist.toric.analyses.episodes import Pass
from toric_dist.toric.lattice.geometry import Lattice, X, Y, Z

_PAULIS = {X: ("X", "#d1495b"), Y: ("Y", "#7b4fa3"), Z: ("Z", "#2a7ab9")}
_VERTEX = "#14426b"
_PLAQUETTE = "#f0a35e"
_MOST_PASSES = 10


def _qubit_places(d: int) -> Floats:
    """(n, 2): x to the right and y downwards. Plaquette (r, c) lies below and to the right of vertex (r, c)."""
    layer, row, column = np.indices((2, d, d)).reshape(3, -1)
    return np.stack([column + layer / 2, row + (1 - layer) / 2], axis=1)


def _draw_syndrome(axes: Axes, d: int, syndrome: Bits, title: str) -> None:
    vertices, plaquettes = syndrome.reshape(2, d, d)
    axes.hlines(range(d), 0, d, color="0.85", linewidth=0.8, zorder=1)
    axes.vlines(range(d), 0, d, color="0.85", linewidth=0.8, zorder=1)
    rows, columns = np.nonzero(plaquettes)
    axes.scatter(columns + 0.5, rows + 0.5, (85 / d) ** 2, _PLAQUETTE, marker="s", linewidths=0, zorder=2)
    rows, columns = np.nonzero(vertices)
    axes.scatter(columns, rows, (70 / d) ** 2, _VERTEX, linewidths=0, zorder=4)
    axes.set(xlim=(-0.6, d + 0.1), ylim=(d + 0.1, -0.6), aspect="equal")
    axes.set_title(title, loc="left", fontsize=10)
    axes.axis("off")


def _draw_paulis(axes: Axes, d: int, paulis: Paulis) -> None:
    for pauli, (letter, colour) in _PAULIS.items():
        x, y = _qubit_places(d)[paulis == pauli].T
        axes.scatter(x, y, (95 / d) ** 2, "white", edgecolors=colour, linewidths=7 / d, zorder=5)
        axes.scatter(x, y, (52 / d) ** 2, colour, marker=f"$\\mathsf{{{letter}}}$", linewidths=0.3, zorder=6)


def _shade_edges(axes: Axes, d: int, q: Floats) -> None:
    """Each qubit's best Q-value: the darker, the higher."""
    best = q.max(axis=0)
    shown = np.isfinite(best)
    if shown.any():
        half = np.repeat([[0, 0.5], [0.5, 0]], d * d, axis=0)
        edges = np.stack([_qubit_places(d) - half, _qubit_places(d) + half], axis=1)[shown]
        lines = LineCollection(list(edges), array=best[shown], cmap="Greens", linewidths=28 / d, zorder=3)
        axes.add_collection(lines)
        axes.figure.colorbar(lines, ax=axes, shrink=0.6, pad=0.01).ax.tick_params(labelsize=7)


def rollout_figure(lattice: Lattice, syndrome: Bits, error: Paulis | None, passes: Sequence[Pass]) -> Figure:
    """The error if it is known, the passes, and the correction. Of a long rollout, the first passes and the last."""
    numbered = list(enumerate(passes, 1))
    if len(numbered) > _MOST_PASSES:
        numbered = [*numbered[: _MOST_PASSES - 1], numbered[-1]]
    d = lattice.d
    count = len(numbered) + 2
    columns = count if count <= 3 else 3 if count in (5, 6, 9) else 4
    figure = Figure((3.8 * columns, 3.5 * math.ceil(count / columns) + 0.4), layout="constrained")
    first, *middle, last = (figure.add_subplot(math.ceil(count / columns), columns, k + 1) for k in range(count))

    _draw_syndrome(first, d, syndrome, "syndrome" if error is None else "error and syndrome")
    if error is not None:
        _draw_paulis(first, d, error)
    for axes, (number, step) in zip(middle, numbered, strict=True):
        _draw_syndrome(
            axes, d, step.syndrome, "fallback to matching" if step.q is None else f"pass {number}: Q-values, flips"
        )
        _draw_paulis(axes, d, step.flips)
        if step.q is not None:
            _shade_edges(axes, d, step.q)
    correction = np.bitwise_xor.reduce([np.zeros_like(syndrome), *(step.flips for step in passes)])
    verdict = (
        "" if error is None else ": logical error" if lattice.classes((error ^ correction)[None])[0] else ": success"
    )
    _draw_syndrome(last, d, syndrome, f"correction{verdict}")
    _draw_paulis(last, d, correction)

    keys = [
        Line2D([], [], color=_VERTEX, marker="o", linestyle="", label="vertex defect (Z or Y)"),
        Line2D([], [], color=_PLAQUETTE, marker="s", linestyle="", label="plaquette defect (X or Y)"),
        Line2D([], [], color="#2e8b57", linewidth=4, label="a qubit's best Q-value"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def arrows_figure(lattice: Lattice, syndrome: Bits, q: Floats) -> Figure:
    """From each defect, an arrow for each of its four moves: the longer, the higher its Q-value (Andreasson et al.)."""
    d = lattice.d
    figure = Figure((6, 6), layout="constrained")
    axes = figure.subplots()
    _draw_syndrome(axes, d, syndrome, "Q-values of moving each defect; the best move is red")
    defects = np.flatnonzero(syndrome)
    plane, row, column = np.unravel_index(np.repeat(defects, 4), (2, d, d))
    qubits = lattice.qubits_of[defects].ravel()
    values = q[2 * (1 - plane), qubits]  # Z moves a vertex defect, and X a plaquette defect
    shown = np.isfinite(values)
    if shown.any():
        tails = np.stack([column, row], axis=1)[shown] + plane[shown, None] / 2
        directions = (_qubit_places(d)[qubits[shown]] - tails + d / 2) % d - d / 2
        values = values[shown]
        arrows = directions * (0.25 + 0.7 * (values - values.min()) / (np.ptp(values) or 1))[:, None]
        colours = np.where(values == values.max(), _PAULIS[X][1], "0.25")
        axes.quiver(
            *tails.T, *arrows.T, color=colours, angles="xy", scale_units="xy", scale=1, width=0.03 / d, zorder=7
        )
    return figure
