"""Shots that arrive a few detectors at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import Predictions, predictions_of
from toric_dist.circuits.decode.pipeline import Arrivals
from toric_dist.circuits.inputs.priors import as_priors, changes_of
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.storage.shots.arrays import as_array, as_bits
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Bits, places_of
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_words


class Stream:
    """What `CircuitDecoder.stream` returns. It decodes as the detectors arrive, and forgets what it has committed.

    A call that is refused changes nothing.
    """

    def __init__(self, decoding: Decoding, shots: int) -> None:
        self._decoding = decoding
        self._shots = shots
        self._received = 0
        self._held: list[Bits] = []
        self._first_held = 0
        self._predictions: Predictions | None = None
        self._changes = Changes.none(shots)
        # A shot of one window, or whose detectors are out of order, is decoded once it has arrived whole.
        plan = decoding.choice.plan
        self._windows = decoding.pipeline if len(plan.spans) > 1 and plan.order is None else None
        self._passage = self._windows.start(shots) if self._windows else None

    def push(self, events: ArrayLike, priors: Any = None) -> None:
        """(shots, k): the next k detectors of every shot. A single shot's may also be (k,).

        `priors` is (shots, errors), for the errors of the whole run, and holds until a later push changes it. Give an
        error's prior with its first detector, or sooner.
        """
        bits = self._checked(events)
        changes = self._changes if priors is None else self._with_priors(priors)
        received = self._received + bits.shape[1]
        windows, passage = self._windows, self._passage
        if windows and passage and bits.size and received >= windows.needs(passage).stop:
            held = np.hstack([*self._held, bits])
            arrivals = Arrivals(Shots(as_words(packed(held)), changes), self._first_held, received)
            passage = windows.advanced(passage, arrivals)
            first = received if windows.is_finished(passage) else windows.needs(passage).start
            self._held = [held[:, first - self._first_held :].copy()]
            self._first_held = first
            self._passage = passage
        elif bits.size:
            self._held.append(bits)
        self._received, self._changes = received, changes

    def finish(self) -> Predictions:
        """The predictions for the whole run, once every detector has been pushed."""
        layout = self._decoding.layout
        if self._received < layout.width:
            raise InputError(
                f"the stream cannot finish yet: it has {self._received:,} of the circuit's {layout.width:,} detectors"
            )
        if not self._predictions:
            result = self._passage.result if self._passage else None
            if result is None:
                shots = Shots(as_words(packed(np.hstack(self._held))), self._changes)
                result = self._decoding.decode(shots, counting_from(0))
            self._predictions = predictions_of(result, layout.observables)
            self._held = []
        return self._predictions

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
        kept = ~self._windows.lie_behind(self._passage, held_errors, self._windows.plan.reach)
        return Changes.latest(Changes.of(self._shots, held_owners[kept], held_errors[kept], held_priors[kept]), new)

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
