"""Window after window. Each is decoded with what the one before it carried over."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decoder import Answers, erasure_chances
from toric_dist.circuits.errors.evidence import Causes, Evidence, evidence_of
from toric_dist.circuits.errors.words import as_words, words_in
from toric_dist.circuits.readout.misreadings import Misreadings
from toric_dist.circuits.values.confidence import any_of, either, silent_doubt
from toric_dist.circuits.values.network import Valuer
from toric_dist.circuits.windows.bits import stretches
from toric_dist.circuits.windows.plan import Plan
from toric_dist.circuits.windows.slicing import Slicer
from toric_dist.circuits.windows.window import Commitments, Window
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Indices, Words
from toric_dist.support.progress import Progress

_ENOUGH_SHOTS = 256  # to fill the lanes without decoding several windows of a shot at once
_BITS_AT_ONCE = 1 << 22


class Passage(NamedTuple):
    """How far some shots have come."""

    windows: int
    position: int
    """The first detector of the next window."""
    committed: Commitments


class Arrivals(NamedTuple):
    """The detectors from `first` to `stop` of some shots."""

    events: Indices
    first: int
    stop: int
    misreadings: Misreadings | None = None


class WindowedDecoder:
    def __init__(self, plan: Plan, valuer: Valuer, search: int) -> None:
        self.plan = plan
        self._valuer = valuer
        slicer = Slicer(plan.problem.parts, plan.reach)
        spans = dict.fromkeys(span for loop in plan.loops for span in loop.spans)
        windows = {}
        with Progress("load", len(spans), "windows") as progress:
            for span in spans:
                windows[span] = Window(plan, span, slicer(span), search)
                progress.advance(1)
        self._loops = [[windows[span] for span in loop.spans] for loop in plan.loops]
        self._firsts = list(itertools.accumulate((len(loop.spans) * loop.times for loop in plan.loops), initial=0))

    def __call__(self, events: Bits, misreadings: Misreadings | None = None) -> Answers:
        """For whole bit-packed shots."""
        if (order := self.plan.order) is not None:
            events = packed(unpacked(events, len(order))[:, order])
        arrivals = Arrivals(as_words(events), 0, self.plan.detectors, misreadings)
        return self.answers(self.advanced(self.start(len(events)), arrivals))

    def compile(self) -> None:
        for window in self._loops[0][:1]:
            quiet = evidence_of(stretches(window.usual_events * 0, 0, window.length)[0])
            window.method.compile(self._valuer)
            window.commitments(window.method.first_guess(quiet))

    def start(self, shots: int) -> Passage:
        sizes = (self.plan.problem.observables, self.plan.reach)
        flips, carries = (np.zeros((shots, words_in(size)), np.uint64) for size in sizes)
        return Passage(0, 0, Commitments(flips, carries, np.zeros(shots)))

    def needs(self, passage: Passage) -> range:
        """The detectors that the next window reads."""
        window = self._next(passage.windows)[0]
        return range(max(0, passage.position - self.plan.reach), passage.position + window.length)

    def is_finished(self, passage: Passage) -> bool:
        return passage.windows == self._firsts[-1]

    def advanced(self, passage: Passage, arrivals: Arrivals) -> Passage:
        """By every window whose detectors have all arrived."""
        shots = len(arrivals.events)
        while not self.is_finished(passage) and (spare := arrivals.stop - self.needs(passage).stop) >= 0:
            window, alike = self._next(passage.windows)
            # A guessed carry could break a parity, and soft evidence is looked up window by window.
            is_plain = not (window.closure or len(window.heralds) or arrivals.misreadings)
            affordable = _BITS_AT_ONCE // (max(1, shots) * window.length) if is_plain and shots < _ENOUGH_SHOTS else 1
            count = max(1, min(alike, 1 + spare // window.step, affordable))
            committed = self._commit(window, count, passage, arrivals)
            passage = Passage(passage.windows + count, passage.position + count * window.step, committed)
        return passage

    def answers(self, passage: Passage) -> Answers:
        problem = self.plan.problem
        flips, _, doubts = passage.committed
        silent = silent_doubt(problem.silent.chances, problem.observables)
        return Answers(flips ^ problem.usual_flips, either(doubts, silent, problem.observables))

    def _next(self, done: int) -> tuple[Window, int]:
        """The window that follows so many, and how often it then comes in a row."""
        loop = bisect.bisect_right(self._firsts, done) - 1
        windows = self._loops[loop]
        alike = self._firsts[loop + 1] - done if len(windows) == 1 else 1
        return windows[(done - self._firsts[loop]) % len(windows)], alike

    def _commit(self, window: Window, count: int, passage: Passage, arrivals: Arrivals) -> Commitments:
        before = passage.committed
        events = stretches(arrivals.events, passage.position - arrivals.first, window.length, window.step, count)
        events ^= window.usual_events
        if count > 1:
            found = self._side_by_side(window, events.reshape(-1, events.shape[2]), before.carries)
        else:
            carried = _with_carries(events[0], before.carries)
            window.closure.require(carried, passage.position)
            evidence = self._evidence(window, carried, passage.position, arrivals)
            found = window.commitments(window.method(evidence, self._valuer))
        shots = len(before.doubts)
        flips = np.bitwise_xor.reduce(found.flips.reshape(count, *before.flips.shape), axis=0)
        doubts = any_of(np.vstack([before.doubts, found.doubts.reshape(count, shots)]), self.plan.problem.observables)
        return Commitments(before.flips ^ flips, found.carries[(count - 1) * shots :], doubts)

    def _side_by_side(self, window: Window, events: Words, first_carries: Indices) -> Commitments:
        """Consecutive windows as one batch, with the same outcome as one after another.

        Each starts from a guess at its carry, and is decoded again if the one before it turns out to leave another.
        """
        shots = len(first_carries)
        guessed = window.commitments(window.method.first_guess(evidence_of(events)))
        found = guessed._replace(doubts=np.zeros(len(events)))
        carries = np.vstack([first_carries, found.carries[:-shots]])
        stale: Indices = np.arange(len(events))
        while len(stale):
            evidence = evidence_of(_with_carries(events[stale], carries[stale]))
            for known, new in zip(found, window.commitments(window.method(evidence, self._valuer)), strict=True):
                known[stale] = new
            stale = shots + np.flatnonzero((carries[shots:] != found.carries[:-shots]).any(axis=1))
            carries[stale] = found.carries[stale - shots]
        return found

    def _evidence(self, window: Window, events: Indices, position: int, arrivals: Arrivals) -> Evidence:
        causes = []
        if len(window.heralds):
            chances = erasure_chances(arrivals.events, window.heralds + position - arrivals.first)
            causes.append(Causes(window.erased, chances))
        if arrivals.misreadings:
            nearby = arrivals.misreadings.beginning_in(position - self.plan.reach, position + window.length)
            parts = nearby.parts_in(self.plan.problem.finder, shift=window.start - position)
            causes.append(Causes(window.numbered(parts), nearby.chances))
        return evidence_of(events, *causes)


def _with_carries(events: Words, carries: Indices) -> Words:
    """In place."""
    words = min(events.shape[1], carries.shape[1])
    events[:, :words] ^= carries[:, :words].view(np.uint64)
    return events
