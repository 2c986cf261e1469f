"""The decoder in someone else's numbering of the toric code."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.storage.shots.arrays import as_array
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Bits, Indices
from toric_dist.support.errors import InputError
from toric_dist.toric.decoder.details import Details
from toric_dist.toric.decoder.syndromes import SyndromeLayout
from toric_dist.toric.lattice.numbering import Matrices, find_numbering


class _InOurNumbering(Protocol):
    @property
    def matrices(self) -> Matrices: ...

    def decode_details(self, syndromes: ArrayLike) -> Details: ...


class RenumberedDecoder:
    """What `Decoder.from_checks` returns. It decodes as a `Decoder` does."""

    def __init__(self, x_checks: Any, z_checks: Any, load: Callable[[int], _InOurNumbering]) -> None:
        """`load` gives the decoder for a distance."""
        numbering = find_numbering(x_checks, z_checks)
        self.d = numbering.d
        self._checks = numbering.checks
        self._ours = np.argsort(numbering.qubits)
        """Our number for each of their qubits."""
        self._one_kind = x_checks is None or z_checks is None
        self._swapped = z_checks is None  # their X checks then stand in for our plaquettes
        self.layout = _TheirLayout(self.d, self._checks)
        self._decoder = load(self.d)

    @property
    def matrices(self) -> Matrices:
        """In their numbering. The logicals are those that `predict_observables` refers to."""
        ours = [matrix[:, self._ours] for matrix in self._decoder.matrices]
        half = self.d**2
        rows = np.argsort(self._checks)
        ours[1] = ours[1][rows if self._one_kind else rows[half:] - half]
        if not self._one_kind:
            ours[0] = ours[0][rows[:half]]
        return Matrices._make([ours[k ^ self._swapped] for k in range(4)])

    def decode(self, syndrome: ArrayLike) -> Bits:
        array = as_array(syndrome, self.layout.width)
        if array.shape not in ((self.layout.width,), (1, self.layout.width)):
            raise InputError(f"the shape is {array.shape}; expected ({self.layout.width},), or use decode_batch")
        return np.asarray(self.decode_batch(array.reshape(1, -1))[0])

    def decode_batch(self, syndromes: ArrayLike) -> Bits:
        return self.decode_details(syndromes).corrections

    def predict_observables(self, syndromes: ArrayLike) -> Bits:
        return self.decode_details(syndromes).observables

    def decode_details(self, syndromes: ArrayLike) -> Details:
        theirs = self.layout.checked(self.layout.as_rows(as_array(syndromes, self.layout.width)))
        n = len(self._ours)
        details = self._decoder.decode_details(self.layout.as_ours(theirs))
        if self._one_kind:
            return details._replace(
                corrections=details.corrections[:, self._ours], observables=details.observables[:, 2:]
            )
        return details._replace(corrections=details.corrections[:, np.concatenate([self._ours, n + self._ours])])


class _TheirLayout(ShotLayout):
    def __init__(self, d: int, checks: Indices) -> None:
        """`checks` has their number for each of ours; with one kind, for each of our plaquettes."""
        both = len(checks) > d * d
        super().__init__(len(checks), f"for {d * d} checks{' of each kind' * both}", observables=2 + 2 * both)
        self._ours, self._checks = SyndromeLayout(d), checks

    def as_ours(self, bits: Bits) -> Bits:
        return np.pad(bits[:, self._checks], ((0, 0), (self._ours.width - self.width, 0)))

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        bits = super().checked(rows, where)
        self._ours.checked(self.as_ours(bits), where)
        return bits

    def doubt(self, rows: Bits) -> str | None:
        return self._ours.doubt(packed(self.as_ours(unpacked(rows, self.width))))
