"""Where the windows of a shot lie. A short shot has none."""

from typing import NamedTuple

import stim

from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.windows.buffers import buffer_of, reach_of
from toric_dist.circuits.windows.folding import Fold, folded
from toric_dist.circuits.windows.ordering import in_order_of_time
from toric_dist.support.arrays import Indices

_COMMITTED = 2  # buffers, in one window
_SHORTEST = 7  # buffers, in a shot that gains by windows
_FEWEST_REACHES = 24  # in such a shot; a shorter one is spared finding its buffer
_FEWEST_REORDERED = 1000  # detectors
_FIRST_KEPT = 256  # detectors of a fold


class Span(NamedTuple):
    """A window holds the detectors from `start` to `stop`, and decides all parts that begin before `commit`."""

    start: int
    commit: int
    stop: int


class Loop(NamedTuple):
    """These windows in turn, so many times."""

    spans: list[Span]
    times: int


class Plan(NamedTuple):
    problem: Problem
    """With its folds cut short. The spans are in its numbers."""
    detectors: int
    """Of a whole shot."""
    loops: list[Loop]
    reach: int
    buffer: int
    folds: list[Fold]
    order: Indices | None = None
    """If the problem's detectors are renumbered, each one's number in a shot."""

    @property
    def leading(self) -> int:
        """How many of a shot's first detectors are those of the problem."""
        if self.order is not None:
            return 0
        return self.folds[0].stop if self.folds else self.detectors


def plan_for(model: stim.DetectorErrorModel, least_buffer: int = 0) -> Plan:
    kept = _FIRST_KEPT
    while True:
        short, folds = folded(model, kept)
        problem = Problem(short)
        if not folds:
            return _unfolded(problem, least_buffer)
        if len(problem.silent.chances) or problem.usual_events.any() or problem.usual_flips.any():
            return _unfolded(Problem(model), least_buffer)  # those depend on the count of repeats
        reach = reach_of(problem)
        buffer = max(buffer_of(problem, reach), least_buffer)
        if model.num_detectors < _shortest(reach, buffer):
            return _unfolded(Problem(model), least_buffer)
        if loops := _loops(problem.detectors, folds, reach, buffer):
            return Plan(problem, model.num_detectors, loops, reach, buffer, folds)
        kept = max(kept * 3 // 2, (2 * _COMMITTED + 1) * buffer + 4 * reach)


def _shortest(reach: int, buffer: int) -> int:
    return max(_FEWEST_REACHES * reach, _SHORTEST * buffer)


def _unfolded(problem: Problem, least_buffer: int) -> Plan:
    plan = _in_given_order(problem, least_buffer)
    if problem.detectors >= _FEWEST_REORDERED and plan.reach > problem.detectors // 4:
        model, order = in_order_of_time(problem.model)
        reordered = _in_given_order(Problem(model), least_buffer)
        if reordered.loops:
            return reordered._replace(order=order)
    return plan


def _in_given_order(problem: Problem, least_buffer: int) -> Plan:
    reach = reach_of(problem)
    loops = []
    buffer = least_buffer
    if problem.parts.layers.any() and problem.detectors >= _shortest(reach, 0):
        buffer = max(buffer_of(problem, reach), least_buffer)
        if problem.detectors >= _shortest(reach, buffer):
            loops = _loops(problem.detectors, [], reach, buffer)
    return Plan(problem, problem.detectors, loops, reach, buffer, [])


def _loops(detectors: int, folds: list[Fold], reach: int, buffer: int) -> list[Loop]:
    """None at all if a fold is too short for its windows. Those of a fold lead back to where they began."""
    step = _COMMITTED * buffer
    loops = []
    position = 0
    for fold in folds:
        start = max(position + step, fold.start + reach)
        periods = max(1, round(step / fold.period))
        if start + periods * fold.period + buffer + 2 * reach > fold.stop:
            return []
        loops.append(Loop(_spans(position, start, step, buffer), 1))
        times, spare = divmod(fold.skipped, periods)
        loops.append(Loop(_spans(start, start + periods * fold.period, step, buffer), times))
        loops.append(Loop(_spans(start, start + spare * fold.period, step, buffer), 1))
        position = start
    last = max(position, detectors - step - buffer)
    loops.append(Loop([*_spans(position, last, step, buffer), Span(last, detectors, detectors)], 1))
    return [loop for loop in loops if loop.spans and loop.times]


def _spans(start: int, commit: int, step: int, buffer: int) -> list[Span]:
    """Equal windows that commit from `start` to `commit`."""
    count = max(commit > start, round((commit - start) / step))
    edges = [start + (commit - start) * k // count for k in range(count)] + [commit]
    return [Span(edges[k], edges[k + 1], edges[k + 1] + buffer) for k in range(count)]
