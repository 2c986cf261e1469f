"""Where the windows of a shot lie. A short shot has one."""

import itertools
from typing import NamedTuple

import stim

from toric_dist.circuits.decode.buffers import buffer_of, reach_of
from toric_dist.circuits.decode.folding import Jump, folded
from toric_dist.circuits.decode.ordering import in_order_of_time
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.support.arrays import Indices

_COMMITTED = 2  # buffers, in one window
_SHORTEST = 7  # buffers, in a shot that gains by windows
_FEWEST_REACHES = 24  # in such a shot; a shorter one is spared finding its buffer
_FEWEST_REORDERED = 1000  # detectors
_FIRST_GUESS = 64  # detectors of a buffer


class Span(NamedTuple):
    """A window holds the detectors from `start` to `stop`, and decides all that begins before `commit`."""

    start: int
    commit: int
    stop: int


class Cursor(NamedTuple):
    """How far a shot has come."""

    span: int = 0
    position: int = 0
    """The shot's own number for the first detector of that span."""
    skipped_errors: int = 0
    """What the shot's own numbers for that span's errors exceed the model's by."""
    turns: tuple[tuple[Jump, int], ...] = ()
    """The jumps that are under way, and how often each has been taken."""


class Plan(NamedTuple):
    model: ErrorModel
    """With its loops cut short. The spans and the jumps are in its numbers."""
    detectors: int
    """Of a whole shot."""
    spans: list[Span]
    jumps: dict[int, Jump]
    """By their `stop`."""
    reach: int = 0
    buffer: int = 0
    order: Indices | None = None
    """If the model's detectors are renumbered, each one's number in a shot."""

    @property
    def leading(self) -> int:
        """How many of a shot's first detectors the model has."""
        return min(self.jumps, default=self.detectors)

    def repeats(self, cursor: Cursor) -> int:
        """How often the cursor's span comes in a row."""
        span = self.spans[cursor.span]
        jump = self.jumps.get(span.commit)
        return jump.times + 1 - dict(cursor.turns).get(jump, 0) if jump and jump.start == span.start else 1

    def after(self, cursor: Cursor, count: int) -> Cursor:
        """Once its span has been passed so many times in a row."""
        span = self.spans[cursor.span]
        following, skipped, turns = cursor.span + 1, cursor.skipped_errors, dict(cursor.turns)
        if jump := self.jumps.get(span.commit):
            taken = turns.pop(jump, 0)
            skipped += min(count, jump.times - taken) * jump.errors
            if taken + count <= jump.times:
                turns[jump] = taken + count
                following = next(k for k in range(cursor.span, -1, -1) if self.spans[k].start == jump.start)
        return Cursor(following, cursor.position + count * (span.commit - span.start), skipped, tuple(turns.items()))


def whole(model: ErrorModel) -> Plan:
    return Plan(model, model.detectors, [Span(0, model.detectors, model.detectors)], {})


def plan_for(dem: stim.DetectorErrorModel, least_buffer: int = 0) -> Plan:
    """Folds, and folds again until the folds leave room for the buffer that the folded model asks for."""
    reach, buffer = 0, _FIRST_GUESS
    while True:
        short, jumps = folded(dem, _COMMITTED * buffer, buffer + 2 * reach)
        model = ErrorModel.of(short)
        if not jumps:
            return unfolded_plan(model, least_buffer)
        needed_reach = reach_of(model)
        needed = max(buffer_of(model, needed_reach), least_buffer)
        if dem.num_detectors < _shortest(needed_reach, needed):
            return unfolded_plan(ErrorModel.of(dem), least_buffer)
        if needed_reach <= reach and needed <= buffer:
            by_stop = {jump.stop: jump for jump in jumps}
            return Plan(model, dem.num_detectors, _spans(model.detectors, jumps, buffer), by_stop, reach, buffer)
        reach, buffer = max(reach, needed_reach), max(buffer if reach else 0, needed)


def unfolded_plan(model: ErrorModel, least_buffer: int = 0) -> Plan:
    if not model.observables:  # nothing then says how far a window must see
        return whole(model)
    plan = _in_given_order(model, least_buffer)
    if model.detectors >= _FEWEST_REORDERED and plan.reach > model.detectors // 4:
        renumbered, order = in_order_of_time(model)
        reordered = _in_given_order(renumbered, least_buffer)
        if len(reordered.spans) > 1:
            return reordered._replace(order=order)
    return plan


def _shortest(reach: int, buffer: int) -> int:
    return max(_FEWEST_REACHES * reach, _SHORTEST * buffer)


def _in_given_order(model: ErrorModel, least_buffer: int) -> Plan:
    plan = whole(model)._replace(reach=reach_of(model), buffer=least_buffer)
    if model.components.bases.any() and model.detectors >= _shortest(plan.reach, 0):
        plan = plan._replace(buffer=max(buffer_of(model, plan.reach), least_buffer))
        if model.detectors >= _shortest(plan.reach, plan.buffer):
            return plan._replace(spans=_spans(model.detectors, [], plan.buffer))
    return plan


def _spans(detectors: int, jumps: list[Jump], buffer: int) -> list[Span]:
    """Of about equal length, with an edge wherever a jump starts or stops."""
    step = _COMMITTED * buffer
    cuts = sorted({0, *(jump.start for jump in jumps), *(jump.stop for jump in jumps)})
    cuts.append(max(cuts[-1], detectors - step - buffer))
    edges = [0]
    for start, stop in itertools.pairwise(cuts):
        count = max(stop > start, round((stop - start) / step))
        edges += [start + (stop - start) * (k + 1) // count for k in range(count)]
    spans = [Span(start, commit, commit + buffer) for start, commit in itertools.pairwise(edges)]
    return [*spans, Span(edges[-1], detectors, detectors)]
