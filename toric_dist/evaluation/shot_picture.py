"""One shot, round by round: its detection events, and the correction chosen."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toric_dist.api.choice import pipeline_for
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import AgentModel
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import NO_COMPONENT
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.timeline import timeline_of
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.words import as_bytes, as_words, class_of

MAX_ROUNDS = 30
_COLUMNS = 6
_MOST_FLIPS = 32
_EVENT = "#d1495b"
_OTHER_BASIS = "#f0a35e"
_CORRECTION = "#2a7ab9"
_LEGEND = (
    "red: detection events    orange: those of the basis that no observable depends on\n"
    "blue: the correction, dashed on its way to another round, and a square where it ends on the boundary"
)


def shot_figure(problem: ErrorModel, scorer: Scorer, events: Bits, true_class: int | None) -> Figure:
    """`events` is one bit-packed shot, (1, bytes)."""
    pipeline = pipeline_for(whole(problem), scorer, 0)
    result = pipeline(Shots.plain(as_words(events), in_full=True))
    observed = _observed_components(problem, result)
    return _figure(problem, events, {"": observed}, _verdict(result, problem.observables, true_class))


def agent_figure(problem: ErrorModel, model: AgentModel, events: Bits, true_class: int | None) -> Figure:
    from toric_dist.agent.rollout import play_out  # which imports torch
    from toric_dist.circuits.agent.agent import GraphAgent

    board, passes = TannerBoard.of(problem), dict[str, Indices]()

    def record(_: Floats, flips: Bits) -> None:
        passes[str(len(passes) + 1)] = problem.components.ends[flips[0] == 1]

    syndrome = unpacked(events ^ as_bytes(problem.reference_events, problem.detectors), problem.detectors)
    corrections, [is_left], [moves] = play_out(GraphAgent.of(model, board), syndrome, record)
    is_right = board.classes(corrections)[0] ^ class_of(problem.reference_flips)[0] == true_class
    outcome = "events are left" if is_left else "cleared" if true_class is None else "right" if is_right else "wrong"
    return _figure(
        problem, events, passes, f"the agent's {moves} moves, numbered by their {len(passes)} passes: {outcome}"
    )


def _figure(problem: ErrorModel, events: Bits, corrections: dict[str, Indices], title: str) -> Figure:
    """`corrections` are components' ends, under the word that is written beside each."""
    timeline = timeline_of(problem)
    places = timeline.positions[timeline.places]
    rounds = timeline.rounds
    lit = unpacked(events, problem.detectors)[0] == 1
    matched = problem.components.bases > 0
    lines = {word: _as_lines(ends, problem.detectors) for word, ends in corrections.items()}
    shown = np.unique(rounds)
    if len(shown) > MAX_ROUNDS:
        shown = np.union1d(rounds[lit], shown[:1])[:MAX_ROUNDS]

    columns = min(_COLUMNS, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = Figure((max(8, 2.4 * columns), 2.5 * rows + 1), layout="constrained")
    figure.suptitle(title)
    figure.supxlabel(_LEGEND, fontsize=8)
    for panel, round_ in enumerate(shown):
        axes = figure.add_subplot(rows, columns, panel + 1, title=f"round {round_:g}", xticks=[], yticks=[])
        here = rounds == round_
        _mark(axes, np.unique(places, axis=0), s=8, color="0.85")
        _mark(axes, places[here & lit & ~matched], s=40, color=_OTHER_BASIS, zorder=3)
        _mark(axes, places[here & lit & matched], s=40, color=_EVENT, zorder=3)
        for word, ends in lines.items():
            _draw_correction(axes, places, ends, here, word)
        axes.margins(0.12)
    return figure


def _observed_components(model: ErrorModel, result: Solution) -> Indices:
    """The ends of those in the correction that lie in the observables' basis."""
    mechanisms = model.mechanisms[result.correction]
    rows = model.components.components[mechanisms[mechanisms >= 0]]
    ends = model.components.ends[np.flatnonzero(np.bincount(rows[rows != NO_COMPONENT]) % 2)]
    return np.asarray(ends[model.components.bases[ends[:, 0]] > 0])


def _as_lines(ends: Indices, boundary: int) -> Indices:
    """(lines, 2). A lone detector is joined to -1, and a component of more than two is drawn as a ring."""
    lines: list[tuple[int, int]] = []
    for row in ends.tolist():
        own = [end for end in row if end != boundary]
        lines += zip(own, [*own[1:], own[0]], strict=True) if len(own) > 2 else [(own[0], [*own, -1][1])]
    return np.array(lines, np.int64).reshape(-1, 2)


def _mark(axes: Axes, places: Floats, **style: Any) -> None:
    axes.scatter(places[..., 0], places[..., 1], **style)


def _draw_correction(axes: Axes, places: Floats, ends: Indices, here: Bits, word: str) -> None:
    for first, second in ends:
        if word and (own := [end for end in (first, second) if end >= 0 and here[end]]):
            axes.annotate(word, places[own].mean(axis=0)[:2], (4, 4), textcoords="offset points", color=_CORRECTION)
        if second < 0:
            if here[first]:
                _mark(axes, places[first], s=170, marker="s", facecolors="none", edgecolors=_CORRECTION)
        elif here[first] and here[second]:
            axes.plot(*places[[first, second]].T, color=_CORRECTION, linewidth=2.5)
        elif here[first] or here[second]:
            axes.plot(*places[[first, second]].T, color=_CORRECTION, linestyle="--")
            _mark(
                axes,
                places[first if here[first] else second],
                s=170,
                facecolors="none",
                edgecolors=_CORRECTION,
                linestyle="--",
            )


def _verdict(result: Solution, observables: int, true_class: int | None) -> str:
    flips = "".join(map(str, unpacked(as_bytes(result.flips, observables), observables)[0]))
    flips = flips if observables <= _MOST_FLIPS else f"{flips[:_MOST_FLIPS]}..."
    outcome = "" if true_class is None else ": right" if result.classes[0] == true_class else ": wrong"
    return f"predicted flips {flips}, with confidence {1 - result.failure_probabilities[0]:.3f}{outcome}"
