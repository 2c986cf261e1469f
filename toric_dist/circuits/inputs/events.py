"""Detection events and observable flips, as arrays that come from outside and as bit-packed rows."""

import functools

import numpy as np

from toric_dist.circuits.model.closure import InexplicableError
from toric_dist.circuits.model.error_model import ErrorModel, as_solved
from toric_dist.circuits.model.mechanisms import summed
from toric_dist.circuits.model.rates import rate_of
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.packing import packed
from toric_dist.storage.shots.plausibility import FEWEST_SHOTS, MOST_EXAMINED, Expectations
from toric_dist.support.arrays import Array, Bits, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_bytes, as_words, class_of, unpacked_words, word_of


class EventLayout(ShotLayout):
    def __init__(
        self,
        problem: ErrorModel,
        detectors: int = 0,
        leading: int = 0,
        order: Indices | None = None,
        *,
        is_lenient: bool = False,
    ) -> None:
        """A shot may have more `detectors` than a problem that is folded, and only so many `leading` ones then agree.

        If the problem is renumbered, `order` has the number in a shot of each of its detectors. If it `is_lenient`,
        the stated noise is not trusted: any detectors may fire, or be broken.
        """
        width = detectors or problem.detectors
        super().__init__(width, f"for a circuit of {width} detectors", problem.observables)
        self.advice = ". Raw measurements go to --measurements, and observables in the shots need --appended"
        self._problem, self._order = problem, order
        self._is_lenient = is_lenient
        self._is_whole = leading in (0, width) and order is None and not is_lenient
        self.examined = min(leading or width, MOST_EXAMINED)
        """How many of a shot's first detectors `doubt` needs."""

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        bits = super().checked(rows, where)
        self.checked_packed(packed(bits), where)
        return bits

    def checked_packed(self, rows: Bits, where: Where) -> Bits:
        if self._is_whole and self._problem.closure:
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
            raise InputError(
                f"the shots have bits set beyond the circuit's {self.width} detectors; are they packed big-endian?"
            )
        return rows

    def doubt(self, rows: Bits, *, has_own_priors: bool = False) -> str | None:
        if len(rows) < FEWEST_SHOTS:  # which spares a first answer the building of the expectations
            return None
        return self._expectations.doubt(self._unusual(rows), has_own_priors=has_own_priors or self._is_lenient)

    def misfit(self, rows: Bits) -> float:
        return self._expectations.lonely_events(self._unusual(rows))

    def _unusual(self, rows: Bits) -> Bits:
        if not self._problem.reference_events.any():
            return rows
        usual = np.flatnonzero(unpacked_words(self._problem.reference_events, self._problem.detectors))
        own = word_of(self._in_a_shot(usual), self._problem.detectors)
        return np.asarray(rows[:, : (self.examined + 7) // 8] ^ as_bytes(own, self.examined))

    def _in_a_shot(self, detectors: Indices) -> Indices:
        return detectors if self._order is None else self._order[detectors]

    @functools.cached_property
    def _expectations(self) -> Expectations:
        errors = summed(self._problem.listing.errors)
        rates = rate_of(as_solved(errors.probabilities))
        return Expectations(self.examined, rates, errors.detector_owners, self._in_a_shot(errors.detectors))


def classes_of(packed_flips: Bits) -> Indices:
    """(shots, bytes) -> (shots,): the observables as one number."""
    return class_of(as_words(packed_flips))
