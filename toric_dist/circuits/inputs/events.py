"""Detection events and observable flips, as arrays that come from outside and as bit-packed rows."""

import functools

import numpy as np

from toric_dist.circuits.model.closure import InexplicableError
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.plausibility import Expectations
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Bits, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_words, class_of

_MOST_EXAMINED = 20_000  # detectors


class EventLayout(ShotLayout):
    def __init__(self, problem: ErrorModel, detectors: int | None = None, leading: int | None = None) -> None:
        """A shot may have more `detectors` than a problem that is folded. Only so many `leading` ones then agree."""
        width = problem.detectors if detectors is None else detectors
        super().__init__(width, f"for a circuit of {width} detectors", problem.observables)
        self.advice = ". Raw measurements go to --measurements, and observables in the shots need --appended"
        self._problem = problem
        self._leading = width if leading is None else leading
        self._examined = min(self._leading, _MOST_EXAMINED)

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        bits = super().checked(rows, where)
        self.checked_packed(packed(bits), where)
        return bits

    def checked_packed(self, rows: Bits, where: Where) -> Bits:
        if self._leading == self.width and self._problem.closure:
            try:
                self._problem.closure.require(as_words(rows) ^ self._problem.reference_events)
            except InexplicableError as error:
                raise error.at(where) from None
        return rows

    def as_packed_rows(self, rows: Array) -> Bits:
        size = (self.width + 7) // 8
        if rows.dtype != np.uint8 or rows.shape[1:] != (size,):
            raise InputError(
                f"bit-packed shots must be uint8 of shape (shots, {size}), not {rows.dtype} of {rows.shape}"
            )
        if self.width % 8 and (rows[:, -1] >> self.width % 8).any():
            raise InputError(f"the shots have bits set beyond the circuit's {self.width} detectors")
        return rows

    def doubt(self, bits: Bits) -> str | None:
        return self._expectations.doubt(self._unusual(bits))

    def misfit(self, bits: Bits) -> float:
        return self._expectations.lonely_events(self._unusual(bits))

    def _unusual(self, bits: Bits) -> Bits:
        return bits[:, : self._examined] ^ unpacked(self._problem.reference_events.view(np.uint8), self._examined)

    @functools.cached_property
    def _expectations(self) -> Expectations:
        return Expectations(self._problem.components, self._examined)


def classes_of(packed_flips: Bits) -> Indices:
    """(shots, bytes) -> (shots,): the observables as one number."""
    return class_of(as_words(packed_flips))
