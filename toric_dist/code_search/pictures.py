"""The learning curve, and a drawing of a code."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from toric_dist.code_search.cellulation import START_QUBITS, Cellulation, Graph
from toric_dist.code_search.scenario import Scenario
from toric_dist.code_search.trials import Career
from toric_dist.support.arrays import Floats


def curve_figure(scenario: Scenario, groups: Mapping[str, Sequence[Career]], baselines: Mapping[str, float]) -> Figure:
    figure = Figure((7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for colour, (name, careers) in enumerate(groups.items()):
        added = np.array([career.added for career in careers], float)
        smooth = uniform_filter1d(added, max(1, added.shape[1] // 100), axis=1)
        trials = careers[0].first_trial + np.arange(added.shape[1])
        axes.plot(trials, smooth.T, color=f"C{colour}", alpha=0.25, linewidth=0.7)
        axes.plot(trials, smooth.mean(axis=0), color=f"C{colour}", label=f"{name}: mean of {len(careers)}")
    starts = np.cumsum([0, *(stage.trials for stage in scenario.stages)])
    for style, (name, level) in zip(("--", ":"), baselines.items(), strict=False):
        axes.plot(starts[-2:], [level, level], style, color="0.3", label=name)
    for start in starts[1:-1]:
        axes.axvline(start, color="0.8")
    axes.set(xlabel="trial", ylabel="qubits added to reach the target", ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def code_figure(code: Cellulation) -> Figure:
    figure = Figure((9, 4.9), layout="constrained")
    figure.suptitle(f"{code.qubits} qubits, the added ones in red; opposite sides of a square are joined")
    graphs = {"the lattice: a node is an X check": code.vertices, "its dual: a node is a Z check": code.faces}
    for axes, (title, graph) in zip(figure.subplots(1, 2), graphs.items(), strict=True):
        places = _layout(graph)
        edges = np.stack([places[graph.ends[:, 0]], places[graph.ends[:, 1]] + graph.windings], axis=1)
        colours = ["0.45" if qubit < START_QUBITS else "#d1495b" for qubit in range(code.qubits)]
        for shift in itertools.product(range(-2, 3), repeat=2):
            axes.add_collection(LineCollection(list((edges + shift)[..., ::-1]), colors=colours))
        for qubit, (y, x) in enumerate(edges.mean(axis=1) % 1):
            axes.text(x, y, str(qubit), ha="center", va="center", size=7, bbox={"fc": "white", "lw": 0, "pad": 1})
        axes.scatter(*(places % 1).T[::-1], 45, "#14426b", zorder=3)
        axes.set(xlim=(0, 1), ylim=(1, 0), aspect="equal", xticks=[], yticks=[], title=title)
    return figure


def _layout(graph: Graph) -> Floats:
    """(nodes, 2) on the unit torus. Each node sits at the mean of its neighbours, so no edges cross (Tutte)."""
    incidence = np.eye(len(graph.cells))[graph.ends[:, 0]] - np.eye(len(graph.cells))[graph.ends[:, 1]]
    places = np.linalg.lstsq(incidence, np.array(graph.windings, float))[0]
    return np.asarray(places + 0.53)
