"""Window after window. Each is decoded with the artificial defects that the one before it left."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decode.plan import Cursor, Plan
from toric_dist.circuits.decode.selection import Selection
from toric_dist.circuits.decode.slicing import Slicer
from toric_dist.circuits.decode.window import Window
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.solvers.by_priors import ByPriors
from toric_dist.circuits.solvers.exact import ExactSolver
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import any_of, in_series
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Flags, Indices, Words, ranges
from toric_dist.support.compiled import stage
from toric_dist.support.progress import Progress
from toric_dist.support.words import as_words, stretches, unpacked_words

_ENOUGH_SHOTS = 256  # to fill the lanes without decoding several windows of a shot at once
_BITS_AT_ONCE = 1 << 22


class Passage(NamedTuple):
    """How far some shots have come, and what has been committed."""

    cursor: Cursor
    result: Solution | None
    defects: Indices
    """(shots, words): the artificial ones, from the next window's start."""


class Arrivals(NamedTuple):
    """Shots whose events are the detectors from `first` to `stop`. Each one's changes are in rising order."""

    shots: Shots
    first: int
    stop: int
    standing: Changes | None = None
    """In place of the shots' own. These name the errors of the plan's model, so they hold in every turn of a loop."""


class Pipeline:
    """Any number of threads may use it at once."""

    def __init__(self, plan: Plan, selection: Selection) -> None:
        self.plan = plan
        self.description = selection.description
        self.windows = []
        slicer = Slicer(plan.model.components, plan.reach)
        with Progress("load", len(plan.spans), "windows") as progress:
            for span in plan.spans:
                sliced = slicer(span)
                self.windows.append(Window(plan, span, sliced, selection.solver_for(sliced.model)))
                progress.advance(1)

    def __call__(self, shots: Shots) -> Solution:
        """For whole shots. Asked `in_full`, they get a correction, which a `Corrector` completes."""
        if (order := self.plan.order) is not None:
            shots = shots._replace(events=as_words(packed(unpacked_words(shots.events, len(order))[:, order])))
        arrivals = Arrivals(shots, 0, self.plan.detectors)
        result = self.advanced(self.start(len(shots.events)), arrivals).result
        assert result
        return result

    def are_exact(self, shots: Shots) -> Flags:
        """(shots,): those that go to the exact sums."""
        solver = self.windows[0].solver if len(self.windows) == 1 else None
        if isinstance(solver, ByPriors) and isinstance(solver.plain, ExactSolver):
            return np.asarray(shots.changes.starts == shots.changes.stops)
        return np.full(len(shots.events), isinstance(solver, ExactSolver))

    def compile(self) -> None:
        window = self.windows[0]
        window.solver.compile()
        quiet = Shots.plain(stretches(np.zeros((1, 1), np.uint64), 0, window.length)[0])
        window.committed(window.solver.solve(quiet))

    def start(self, shots: int) -> Passage:
        return Passage(Cursor(), None, np.zeros((shots, 0), np.uint64))

    def is_finished(self, passage: Passage) -> bool:
        return passage.cursor.span == len(self.windows)

    def needs(self, passage: Passage) -> range:
        """The detectors that the next window reads."""
        span, position, *_ = passage.cursor
        return range(max(0, position - self.plan.reach), position + self.windows[span].length)

    def lie_behind(self, passage: Passage, errors: Indices, margin: int = 0) -> Flags:
        """Whether a shot's errors begin more than `margin` before the next window, and so have been committed."""
        if self.is_finished(passage):
            return np.ones(len(errors), bool)
        own = errors - passage.cursor.skipped_errors
        anchors = np.append(self.plan.model.anchors, self.plan.detectors)
        start = self.plan.spans[passage.cursor.span].start
        return np.asarray((own < 0) | (anchors[own.clip(0, len(anchors) - 1)] < start - margin))

    def advanced(self, passage: Passage, arrivals: Arrivals) -> Passage:
        """By every window whose detectors have all arrived."""
        given = arrivals.shots
        shots = len(given.events)
        while not self.is_finished(passage) and (spare := arrivals.stop - self.needs(passage).stop) >= 0:
            cursor = passage.cursor
            window = self.windows[cursor.span]
            # A guessed defect could break a parity, and priors are looked up window by window.
            has_priors = len((arrivals.standing or given.changes).errors)
            is_plain = not (given.in_full or window.closure or len(window.heralds.detectors) or has_priors)
            affordable = _BITS_AT_ONCE // (shots * window.length) if is_plain and 0 < shots < _ENOUGH_SHOTS else 1
            count = max(1, min(self.plan.repeats(cursor), 1 + spare // window.step, affordable))
            found = self._side_by_side(window, count, passage, arrivals) if count > 1 else None
            result, defects = found or self._alone(window, passage, arrivals)
            if passage.result:
                result = in_series(passage.result, result, self.plan.model.has_two_classes)
            passage = Passage(self.plan.after(cursor, count if found else 1), result, defects)
        return passage

    def _alone(self, window: Window, passage: Passage, arrivals: Arrivals) -> tuple[Solution, Indices]:
        _, position, skipped, _ = passage.cursor
        events, changes, *_ = arrivals.shots
        changes = arrivals.standing or changes
        if len(self.windows) > 1 and len(changes.errors):
            changes = _among(changes, window.errors, 0 if arrivals.standing else skipped)
        changes = window.with_heralds(changes, events, position - arrivals.first)
        events = _with_defects(stretches(events, position - arrivals.first, window.length)[0], passage.defects)
        result, defects = window.decode(arrivals.shots._replace(events=events, changes=changes), position)
        return result._replace(correction=result.correction + skipped), defects

    def _side_by_side(
        self, window: Window, count: int, passage: Passage, arrivals: Arrivals
    ) -> tuple[Solution, Indices] | None:
        """Consecutive windows as one batch, with the same outcome as one after another; None if there is no guess.

        Each starts from a guess at its artificial defects, and is decoded again if the one before leaves others.
        """
        shots, first = len(passage.defects), passage.cursor.position - arrivals.first
        if window.solver.guess(Shots.plain(arrivals.shots.events[:0])) is None:
            return None
        events = stretches(arrivals.shots.events, first, window.length, window.step, count).reshape(count * shots, -1)
        guess = window.solver.guess(window.prepared(Shots.plain(events))[0])
        assert guess
        found, left = window.committed(guess)
        given = np.vstack([passage.defects, left[:-shots]])
        stale: Indices = np.arange(len(events))
        while len(stale):
            own = _with_defects(events[stale], given[stale])
            result, left[stale] = window.decode(Shots.plain(own), first)
            found.flips[stale], found.failure_probabilities[stale] = result[:2]
            stale = shots + np.flatnonzero((given[shots:] != left[:-shots]).any(axis=1))
            given[stale] = left[stale - shots]
        flips = np.bitwise_xor.reduce(found.flips.reshape(count, shots, -1), axis=0)
        failing = any_of(found.failure_probabilities.reshape(count, shots), self.plan.model.has_two_classes)
        return Solution.blank(shots, 0)._replace(flips=flips, failure_probabilities=failing), left[-shots:]


def _with_defects(events: Words, defects: Indices) -> Words:
    """In place."""
    words = min(events.shape[1], defects.shape[1])
    events[:, :words] ^= defects[:, :words].view(np.uint64)
    return events


def _among(changes: Changes, errors: range, skipped: int) -> Changes:
    """The changes to these errors of the model, in its numbers."""
    starts, stops = (
        _first_from(changes, error + skipped, changes.starts.copy()) for error in (errors.start, errors.stop)
    )
    places = ranges(starts, stops - starts)
    ends = np.cumsum(stops - starts)
    return Changes(ends - (stops - starts), ends, changes.errors[places] - skipped, changes.priors[places])


@stage
def _first_from(changes: Changes, error: int, out: Indices) -> Indices:
    """Bisects each shot's changes, from `out` on."""
    for shot in range(len(out)):
        high = changes.stops[shot]
        while out[shot] < high:
            middle = (out[shot] + high) >> 1
            out[shot], high = (middle + 1, high) if changes.errors[middle] < error else (out[shot], middle)
    return out
