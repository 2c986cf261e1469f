"""The decoder that users hold for a check matrix."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.blocks import most_shots, naming_shots, slices
from toric_dist.api.choice import pipeline_for
from toric_dist.api.pickling import PickledWhole
from toric_dist.api.predictions import Corrections
from toric_dist.circuits.decode.corrections import Corrector
from toric_dist.circuits.decode.plan import unfolded_plan
from toric_dist.circuits.inputs.events import EventLayout
from toric_dist.circuits.inputs.matrices import listing_from
from toric_dist.circuits.inputs.priors import as_priors, changes_of
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import confidence_of
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.arrays import as_array, packed_bits
from toric_dist.storage.shots.batches import Batch, examined
from toric_dist.storage.shots.layout import ShotLayout, Where, counting_from
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.schema import checked_effort
from toric_dist.support.words import as_words

if TYPE_CHECKING:
    from toric_dist.api.very_error import VeryError


class MatrixDecoder(PickledWhole):
    """Finds a correction for each syndrome of a check matrix, quantum or classical.

    It pickles, and threads may share it: its kernels release the GIL.

    Args:
        checks: (detectors, errors) of 0 and 1, dense or scipy.sparse.
        priors: the probability of every error, or of each.
        observables: (observables, errors). With them, a correction is of the likeliest class. Without them, it is the
            likeliest correction that is found.
        search: the effort spent on finding more candidates.
        unchecked: decode even a batch whose syndromes are plainly another matrix's.

    >>> import toric_dist
    >>> hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    >>> decoder = toric_dist.MatrixDecoder(hamming, 0.01)
    >>> decoder.decode([1, 1, 0]).tolist()
    [0, 0, 1, 0, 0, 0, 0]
    >>> decoder.decode([1, 1, 0], priors=[0.5, 0.5, 0.01, 0.01, 0.01, 0.01, 0.01]).tolist()  # two erasures
    [1, 1, 0, 0, 0, 0, 0]
    """

    _decoding: "MatrixDecoding"

    def __init__(
        self, checks: Any, priors: ArrayLike, observables: Any = None, search: int = 0, *, unchecked: bool = False
    ) -> None:
        self._decoding = MatrixDecoding(checks, priors, observables, search, unchecked=unchecked)

    @property
    def num_detectors(self) -> int:
        return self._decoding.layout.width

    @property
    def num_errors(self) -> int:
        return self._decoding.errors

    def decode(self, syndrome: ArrayLike, priors: Any = None) -> Bits:
        """(detectors,) -> (errors,): a correction that explains the syndrome."""
        array = as_array(syndrome, self.num_detectors)
        if array.shape != (self.num_detectors,):
            raise InputError(f"the shape is {array.shape}; expected ({self.num_detectors},), or use decode_batch")
        return np.asarray(self.decode_batch(array[None], priors)[0])

    def decode_batch(self, syndromes: ArrayLike, priors: Any = None) -> Bits:
        """(shots, detectors) -> (shots, errors).

        `priors` is (shots, errors). A dense array replaces every probability, and a scipy.sparse one those that it
        stores. An erasure is 0.5.
        """
        return self._decoded(syndromes, priors, with_confidence=False).corrections

    def decode_details(self, syndromes: ArrayLike, priors: Any = None) -> Corrections:
        """The `corrections`, and each one's `confidence`.

        That is the probability that its class is right. Without observables, it is the probability that the correction
        is the error itself.
        """
        return self._decoded(syndromes, priors, with_confidence=True)

    def _decoded(self, syndromes: ArrayLike, priors: Any, *, with_confidence: bool) -> Corrections:
        decoding = self._decoding
        rows = decoding.layout.as_rows(as_array(syndromes, self.num_detectors))
        priors = None if priors is None else as_priors(priors, len(rows), self.num_errors)
        parts = slices(len(rows), decoding.shots_at_once(priors))
        batches = (Batch(own.start, packed_bits(rows[own], counting_from(own.start))) for own in parts)
        blocks = []
        for batch in examined(batches, decoding.doubt):
            where = counting_from(batch.first)
            shots = decoding.shots(batch.rows, priors, batch.shots, where)
            blocks.append(decoding.decode(shots, where, with_confidence=with_confidence))
        return blocks[0] if len(blocks) == 1 else Corrections._make(map(np.concatenate, zip(*blocks, strict=True)))

    def __repr__(self) -> str:
        sizes = f"detectors={self.num_detectors} errors={self.num_errors}"
        return f"<toric_dist.MatrixDecoder {sizes}: {self._decoding.pipeline.description}>"


class MatrixDecoding:
    """Blocks of syndromes to corrections, for `MatrixDecoder` and for the command line alike."""

    def __init__(self, checks: Any, priors: ArrayLike, observables: Any, search: int, *, unchecked: bool) -> None:
        self._unchecked = unchecked
        self._search = checked_effort(search)
        self._listing = listing = listing_from(checks, priors, observables)
        self.errors = len(listing.offsets)
        self.layout = ShotLayout(listing.detectors, f"for a matrix of {listing.detectors} checks")
        with announcing_compilation():
            self.pipeline = pipeline_for(unfolded_plan(ErrorModel(listing)), control, self._search)
        self._corrector = Corrector(listing)
        self._as_events = EventLayout(self.pipeline.plan.model, order=self.pipeline.plan.order)

    def doubt(self, batch: Batch) -> str | None:
        """A matrix's priors are often only nominal."""
        return None if self._unchecked else self._as_events.doubt(batch.rows, has_own_priors=True)

    def shots_at_once(self, priors: Any) -> int:
        return most_shots(self.pipeline.plan, self.errors, priors, in_full=True)

    def shots(self, syndromes: Bits, priors: Any, rows: slice, where: Where) -> Shots:
        """From bit-packed syndromes, and these `rows` of any priors."""
        if priors is None:
            return Shots.plain(as_words(syndromes))
        return Shots(as_words(syndromes), changes_of(priors, rows, where, self._listing.errors.probabilities))

    def decode(self, shots: Shots, where: Where, *, with_confidence: bool) -> Corrections:
        """Unless it is asked for, the confidence may mean nothing."""
        if not len(shots.events):
            return Corrections(np.zeros((0, self.errors), np.uint8), np.zeros(0))
        with naming_shots(where):
            result = self.pipeline(shots._replace(in_full=True))
            corrections = self._corrector(shots, result)
        failing = result.failure_probabilities
        if with_confidence and not self._listing.observables:
            failing = self._not_the_error(shots, corrections, result)
        return Corrections(corrections, confidence_of(failing))

    def _not_the_error(self, shots: Shots, corrections: Bits, result: Solution) -> Floats:
        is_known = self.pipeline.are_exact(shots) & self._are_distinct
        if is_known.all():
            return result.failure_probabilities
        plan, failing = self.pipeline.plan, result.failure_probabilities
        is_one_search = not plan.model.is_matchable and len(plan.spans) == 1 and plan.model.components.bases.all()
        has_weighed_rivals = self._are_distinct and is_one_search
        return np.where(
            is_known, failing, self._very_error(shots, corrections, failing if has_weighed_rivals else None)
        )

    @property
    def _are_distinct(self) -> bool:
        return len(self.pipeline.plan.model.components.probabilities) == self.errors

    @functools.cached_property
    def _very_error(self) -> "VeryError":
        from toric_dist.api.very_error import VeryError

        return VeryError(self._listing, self._search)
