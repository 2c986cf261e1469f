"""Shots that arrive a few detectors at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.decoding import Decoding
from toric_dist.api.leakage import as_flags
from toric_dist.api.predictions import Predictions, predictions_of
from toric_dist.circuits.decode.pipeline import Arrivals
from toric_dist.circuits.inputs.leakage.stream import Following
from toric_dist.circuits.inputs.priors import as_priors, changes_of
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.storage.shots.arrays import as_array, as_bits
from toric_dist.storage.shots.batches import EXAMINED_SHOTS, refuse_for
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.packing import packed
from toric_dist.storage.shots.plausibility import FEWEST_SHOTS
from toric_dist.support.arrays import Bits, places_of
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_words

_Unexamined = list[tuple[Bits, Bits]] | None
"""The events and flags of the first pushes, until there are enough to be examined."""


class Stream:
    """What `CircuitDecoder.stream` returns. It decodes as the detectors arrive, and forgets what it has committed.

    A call that is refused changes nothing. So a prior for an error that has been decided is refused, and not ignored.
    """

    _adapts = False
    _standing: Changes | None = None
    """As in `Arrivals`."""

    def __init__(self, decoding: Decoding, shots: int) -> None:
        self._decoding = decoding
        self._shots = shots
        self._received = 0
        self._held: list[Bits] = []
        self._first_held = 0
        self._predictions: Predictions | None = None
        self._changes = self._found = Changes.none(shots)
        self._following: Following | None = None
        self._flags: list[Bits] = []
        self._flagged: int | None = None
        self._unexamined: _Unexamined = None if decoding.unchecked or shots < FEWEST_SHOTS else []
        # A shot of one window, or whose detectors are out of order, is decoded once it has arrived whole.
        plan = decoding.choice.plan
        self._windows = decoding.pipeline if len(plan.spans) > 1 and plan.order is None else None
        self._passage = self._windows.start(shots) if self._windows else None

    def push(self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None) -> None:
        """(shots, k): the next k detectors of every shot. A single shot's may also be (k,).

        `priors` is (shots, errors), for the errors of the whole run, and holds until a later push changes it. Give an
        error's prior with its first detector, or sooner. `leaked` is (shots, m): the flags of the next m measurements.
        A stream that is to have flags gets some with its first events.
        """
        bits = self._checked(events)
        received = self._received + bits.shape[1]
        changes = self._changes if priors is None else self._with_priors(priors)
        flags = None if leaked is None else self._checked_flags(leaked)
        unexamined = self._examined(bits, flags, has_own_priors=bool(len(changes.errors)))
        following, found, ready = self._following, self._found, received
        if not following and self._windows and (flags is not None or self._decoding.follows_leakage):
            following = Following(self._decoding.leaky.priors, bits[:, :0])
        if following:
            following, new = following.after(bits, flags)
            found = Changes.latest(self._ahead(found), *new) if new else found
            ready = min(received, following.settled)
        self._advance(bits, ready, following.priors.beside(changes, found) if following else changes)
        self._received, self._changes, self._following, self._found = received, changes, following, found
        self._unexamined = unexamined
        if flags is not None:
            self._flags += [flags] * (not following)
            self._flagged = (self._flagged or 0) + flags.shape[1]

    def _examined(self, bits: Bits, flags: Bits | None, *, has_own_priors: bool) -> _Unexamined:
        if self._unexamined is None:
            return None
        pushes = [
            *self._unexamined,
            (bits[:EXAMINED_SHOTS], (bits[:, :0] if flags is None else flags)[:EXAMINED_SHOTS]),
        ]
        if self._received + bits.shape[1] < self._decoding.layout.examined:
            return pushes
        events, raised = (packed(np.hstack(parts)) for parts in zip(*pushes, strict=True))
        flagged = raised if raised.size else None
        refuse_for(self._decoding.doubt(events, flagged, has_own_priors=has_own_priors, adapts=self._adapts))
        return None

    def _advance(self, bits: Bits, ready: int, changes: Changes) -> None:
        """By the windows whose events and priors are known, up to the detector `ready`."""
        windows, passage = self._windows, self._passage
        if not (windows and passage and not windows.is_finished(passage) and ready >= windows.needs(passage).stop):
            self._held += [bits] * bool(bits.size)
            return
        held = np.hstack([*self._held, bits])
        passage = windows.advanced(
            passage, Arrivals(Shots(as_words(packed(held)), changes), self._first_held, ready, self._standing)
        )
        first = ready if windows.is_finished(passage) else windows.needs(passage).start
        self._held = [held[:, first - self._first_held :].copy()]
        self._first_held, self._passage = first, passage

    def finish(self) -> Predictions:
        """The predictions for the whole run, once every detector has been pushed."""
        if not self._predictions:
            self._predictions = predictions_of(self._solution(), self._decoding.layout.observables)
            self._held = []
        return self._predictions

    def _solution(self) -> Solution:
        layout = self._decoding.layout
        if self._received < layout.width:
            raise InputError(
                f"the stream cannot finish yet: it has {self._received:,} of the circuit's {layout.width:,} detectors"
            )
        if self._flagged is not None and self._flagged < (measurements := self._decoding.flags_layout.width):
            raise InputError(
                f"the stream cannot finish yet: it has flags for {self._flagged:,} of {measurements:,} measurements"
            )
        result = self._passage.result if self._passage else None
        if result is None:
            shots = Shots(as_words(packed(np.hstack(self._held))), self._changes)
            result = self._whole(shots, np.hstack(self._flags) if self._flags else None)
        elif self._following:
            result = self._decoding.leaky.calibrations[self._flagged is not None].applied(result)
        if self._flagged is None:
            self._decoding.note_missing_flags()
        return result

    def _whole(self, shots: Shots, flags: Bits | None) -> Solution:
        return self._decoding.decode(shots, counting_from(0), flags)

    def _with_priors(self, priors: Any) -> Changes:
        """Keeps what a window may still need, and all of this push, so that the next may repeat it."""
        given = as_priors(priors, self._shots, self._decoding.errors)
        if isinstance(given, np.ndarray):  # it cannot leave out what has been committed, so that is no mistake
            return self._decoding.changes(given, slice(None), counting_from(0))
        new = changes_of(given, slice(None), counting_from(0))
        if not (self._windows and self._passage):
            return Changes.latest(self._changes, new)
        held_owners, held_errors, held_priors = self._changes.entries
        owners, errors, values = new.entries
        late = np.flatnonzero(self._windows.lie_behind(self._passage, errors))
        known = places_of(errors[late] * self._shots + owners[late], held_errors * self._shots + held_owners)
        for place in late[np.append(held_priors, np.nan)[known] != values[late]][:1]:
            raise InputError(
                f"shot {owners[place]}: the prior of error {errors[place]} comes too late, since that error has been "
                "decided; give it with its first detector, or sooner"
            )
        return Changes.latest(self._ahead(self._changes), new)

    def _ahead(self, changes: Changes) -> Changes:
        """Those that a window may still need."""
        assert self._windows
        assert self._passage
        owners, errors, priors = changes.entries
        kept = ~self._windows.lie_behind(self._passage, errors, self._windows.plan.reach)
        return Changes.of(self._shots, owners[kept], errors[kept], priors[kept])

    def _checked_flags(self, leaked: ArrayLike) -> Bits:
        left = self._decoding.flags_layout.width - (self._flagged or 0)
        if self._flagged is None and self._received and self._windows:
            raise InputError("leaked: a stream that is to have flags gets some with its first events")
        rows = as_array(leaked)
        if rows.ndim and rows.shape[-1] > left:
            raise InputError(f"leaked: too many flags: these are {rows.shape[-1]:,}, and the circuit has {left:,} left")
        return as_flags(rows, ShotLayout(rows.shape[-1] if rows.ndim else 0, "in a stream"), self._shots).copy()

    def _checked(self, events: ArrayLike) -> Bits:
        if self._predictions:
            raise InputError("the stream has finished; take a new one from decoder.stream()")
        rows = as_array(events)
        if rows.ndim == 1 and self._shots == 1:
            rows = rows[None]
        if rows.ndim != 2 or len(rows) != self._shots:
            raise InputError(f"the shape is {rows.shape}; a stream of {self._shots} shots takes ({self._shots}, k)")
        if rows.shape[1] > (left := self._decoding.layout.width - self._received):
            raise InputError(f"too many detectors: these are {rows.shape[1]:,}, and the circuit has {left:,} left")
        return as_bits(rows, counting_from(0))

    def __repr__(self) -> str:
        return f"<toric_dist stream shots={self._shots} detectors={self._received} of {self._decoding.layout.width}>"
