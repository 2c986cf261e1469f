"""Shots that arrive a few detectors at a time."""

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import Predictions, predictions_of
from toric_dist.circuits.errors.words import as_words
from toric_dist.circuits.windows.decoder import Arrivals, WindowedDecoder
from toric_dist.storage.shots.arrays import as_array, as_bits
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError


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
        engine = decoding.engine
        # A short shot has no windows, and one whose detectors are out of order must arrive whole.
        self._windows = engine if isinstance(engine, WindowedDecoder) and engine.plan.order is None else None
        self._passage = self._windows.start(shots) if self._windows else None

    def push(self, events: ArrayLike) -> None:
        """(shots, k): the next k detectors of every shot. A single shot's may also be (k,)."""
        bits = self._checked(events)
        received = self._received + bits.shape[1]
        windows, passage = self._windows, self._passage
        if windows and passage and bits.size and received >= windows.needs(passage).stop:
            held = np.hstack([*self._held, bits])
            passage = windows.advanced(passage, Arrivals(as_words(packed(held)), self._first_held, received))
            first = received if windows.is_finished(passage) else windows.needs(passage).start
            self._held = [held[:, first - self._first_held :].copy()]
            self._first_held = first
            self._passage = passage
        elif bits.size:
            self._held.append(bits)
        self._received = received

    def finish(self) -> Predictions:
        """The predictions for the whole run, once every detector has been pushed."""
        layout = self._decoding.layout
        if self._received < layout.width:
            raise InputError(
                f"the stream cannot finish yet: it has {self._received:,} of the circuit's {layout.width:,} detectors"
            )
        if not self._predictions:
            if self._windows and self._passage:
                answers = self._windows.answers(self._passage)
            else:
                answers = self._decoding.of_events(packed(np.hstack(self._held)), counting_from(0))
            self._predictions = predictions_of(answers, layout.observables)
            self._held = []
        return self._predictions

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
