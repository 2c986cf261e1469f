"""Errors as a Poisson process, so that they can be drawn, thinned and moved one by one.

A mechanism of probability p strikes a Poisson number of times at the rate -log(1 - 2p) / 2, and two strikes cancel.
That is odd with probability p exactly. One strike is a *fault*.
"""

import re
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array

from toric_dist.circuits.model.error_model import NEARLY_HALF
from toric_dist.circuits.model.mechanisms import Mechanisms, listing_of, summed
from toric_dist.circuits.sampling import Sample
from toric_dist.support.arrays import Flags, Floats, Indices, ranges
from toric_dist.support.compiled import stage, unsigned
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_bytes, class_of, word_of, words_in

_ERROR = re.compile(r"^(\s*error(?:\[[^\]]*\])?)\(([^)]*)\)", re.MULTILINE)


class Faults(NamedTuple):
    """Those of several shots, in no order."""

    shots: int
    owners: Indices
    mechanisms: Indices

    @classmethod
    def one_each(cls, mechanisms: Indices) -> "Faults":
        return cls(len(mechanisms), np.arange(len(mechanisms)), mechanisms)

    @property
    def counts(self) -> Indices:
        return np.bincount(self.owners, minlength=self.shots)

    def as_matrix(self, mechanisms: int) -> csr_array:
        """(shots, mechanisms): how often each struck."""
        return csr_array(
            (np.ones(len(self.owners), np.int64), (self.owners, self.mechanisms)), (self.shots, mechanisms)
        )

    def where(self, is_kept: Flags) -> "Faults":
        return Faults(self.shots, self.owners[is_kept], self.mechanisms[is_kept])

    def plus(self, more: "Faults") -> "Faults":
        return Faults(self.shots, np.append(self.owners, more.owners), np.append(self.mechanisms, more.mechanisms))

    def take(self, shots: Indices) -> "Faults":
        """A shot may be taken many times."""
        counts = self.counts
        places = np.argsort(self.owners, kind="stable")[ranges((np.cumsum(counts) - counts)[shots], counts[shots])]
        return Faults(len(shots), np.repeat(np.arange(len(shots)), counts[shots]), self.mechanisms[places])

    def followed_by(self, later: "Faults") -> "Faults":
        return self.plus(later._replace(owners=later.owners + self.shots))._replace(shots=self.shots + later.shots)


def scaled(model: stim.DetectorErrorModel, scale: float) -> stim.DetectorErrorModel:
    """With every error's probability multiplied."""

    def rewritten(found: re.Match[str]) -> str:
        if (probability := scale * float(found[2])) > 1:
            raise InputError(f"a scale of {scale:g} takes an error of probability {found[2]} above 1")
        return f"{found[1]}({probability!r})"

    return model if scale == 1 else stim.DetectorErrorModel(_ERROR.sub(rewritten, str(model)))


def rates_of(probabilities: Floats) -> Floats:
    """An error that is likelier than not is taken to have struck, and its absence is the fault."""
    return np.asarray(-np.log1p(-2 * np.minimum(np.minimum(probabilities, 1 - probabilities), NEARLY_HALF)) / 2)


class FaultModel:
    """A *level* multiplies all rates. At level 1, shots are those of the errors as they are given."""

    def __init__(self, errors: Mechanisms, detectors: int, heralds: Indices | None = None) -> None:
        """Each of the `errors` has one component. The detectors `heralds` fire however often they are struck."""
        self._is_herald = np.isin(np.arange(detectors), [] if heralds is None else heralds)
        self.errors = errors
        self.detectors = detectors
        self.rates = rates_of(errors.probabilities)
        self.total_rate = float(self.rates.sum())
        self.starts = errors.detector_starts
        self.cumulative = np.cumsum(self.rates)
        self._classes = class_of(errors.flips)
        struck = errors.probabilities > 0.5
        self._reference = (
            word_of(errors.take(struck).detectors, detectors),
            np.bitwise_xor.reduce(self._classes[struck]),
        )

    @classmethod
    def of(cls, model: stim.DetectorErrorModel) -> "FaultModel":
        """With its errors in order of time."""
        listing = listing_of(model)
        errors = summed(listing.errors)
        return cls(errors.take(errors.probabilities > 0).sorted(), model.num_detectors, listing.heralds)

    def draw(self, shots: int, level: float, rng: np.random.Generator) -> Faults:
        count = rng.poisson(shots * level * self.total_rate)
        # Sorted numbers are found several times faster, and the owners undo the order.
        draws = np.sort(rng.random(count)) * self.cumulative[-1]
        return Faults(shots, rng.integers(shots, size=count), np.searchsorted(self.cumulative, draws, side="right"))

    def shots_of(self, faults: Faults) -> Sample:
        events = np.empty((faults.shots, words_in(self.detectors)), np.uint64)
        classes = np.empty(faults.shots, np.uint64)
        events[:], classes[:] = self._reference
        _strike(faults, self.starts, self.errors.detectors, self._is_herald, self._classes, events, classes)
        return Sample(np.ascontiguousarray(as_bytes(events, self.detectors)), classes)


@stage
def _strike(
    faults: Faults,
    starts: Indices,
    detectors: Indices,
    is_herald: Flags,
    flips: Indices,
    events: Indices,
    classes: Indices,
) -> None:
    for fault, mechanism in enumerate(faults.mechanisms):
        shot = faults.owners[fault]
        classes[shot] ^= flips[mechanism]
        for detector in detectors[starts[mechanism] : starts[mechanism + 1]]:
            bit, word = unsigned(1) << unsigned(detector & 63), events[shot, detector >> 6]
            events[shot, detector >> 6] = word | bit if is_herald[detector] else word ^ bit
