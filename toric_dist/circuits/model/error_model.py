"""The one form of a decoding problem, made from a stim model or from a matrix."""

import copy
import functools

import numpy as np
import stim

from toric_dist.circuits.model.closure import Closure
from toric_dist.circuits.model.components import mechanisms_with
from toric_dist.circuits.model.decomposition import decomposed
from toric_dist.circuits.model.heralds import NO_ERROR, conditional_priors, find_heralds, without_heralds
from toric_dist.circuits.model.mechanisms import NEGLIGIBLE, Listing, Mechanisms, listing_of, summed
from toric_dist.circuits.model.source import MAX_ERROR_DETECTORS, require_at_most, require_unrollable
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.words import word_of

NEARLY_HALF = 0.5 - 1e-6
"""The most that a solver is given. An error at one half could not be taken out of a sum again."""
_FEWEST_TO_INFER = 32  # detectors. A smaller model is summed exactly, which heralds would only slow down.


class ErrorModel:
    """Checks, observables and priors, numbered by error.

    An error likelier than not is taken to have struck, and its absence is then the error.

    Attributes:
        errors: what each flips, as one component and without its herald; and its prior while no herald fires.
        stated: (errors,), the priors as they were given.
        anchors: (errors,), each one's place in time, which is its first detector if it has any.
        components: the mechanisms that the solvers see. Errors with the same symptoms are one mechanism.
        reason: why matching suits them, or why it does not.
        reference_events: (1, words), what the errors that are taken to have struck flip.
        dem: the stim model that it was made from; empty for a matrix.
    """

    def __init__(self, listing: Listing, *, infer_heralds: bool = False, may_match: bool = True) -> None:
        self.listing = listing
        self.dem = stim.DetectorErrorModel()
        self.detectors, self.observables = listing.detectors, listing.observables
        self.stated = listing.errors.probabilities
        whole = summed(listing.errors)
        require_at_most(int(whole.detector_counts.max(initial=0)), MAX_ERROR_DETECTORS, "detectors in one error")

        infer = infer_heralds and self.detectors >= _FEWEST_TO_INFER
        self.heralds = heralds = find_heralds(whole, listing.heralds, infer=infer)
        given = without_heralds(listing.errors, whole, heralds)
        priors = self.stated.copy()
        quiet = conditional_priors(heralds, heralds.priors_in(priors), False)[0]
        priors[heralds.errors[heralds.errors != NO_ERROR]] = quiet[heralds.errors != NO_ERROR]
        self.errors = (whole if given is listing.errors else summed(given))._replace(probabilities=priors)

        is_seen = self.errors.detector_counts > 0
        self.anchors = np.minimum(listing.offsets, self.detectors - 1)
        self.anchors[is_seen] = self.errors.detectors[self.errors.detector_starts[:-1][is_seen]]
        for column in heralds.errors.T:
            is_placed_by_herald = (column != NO_ERROR) & ~is_seen[column]
            self.anchors[column[is_placed_by_herald]] = heralds.detectors[is_placed_by_herald]

        struck = self.errors.take(priors > 0.5)
        self.reference_events = word_of(struck.detectors, self.detectors)
        self.reference_flips = np.bitwise_xor.reduce(struck.flips, axis=0, keepdims=True)
        seen = given._replace(probabilities=as_solved(priors)).take(is_seen)
        self.components, self.is_matchable, self.reason = decomposed(seen, self.detectors, self.observables, may_match)

    @classmethod
    def of(cls, dem: stim.DetectorErrorModel) -> "ErrorModel":
        require_unrollable(dem)
        model = cls(listing_of(dem), infer_heralds=True)
        model.dem = dem
        return model

    def with_probabilities(self, probabilities: Floats) -> "ErrorModel":
        """For the mechanisms of `components`. All else keeps the old ones."""
        changed = copy.copy(self)
        changed.components = self.components._replace(probabilities=probabilities)
        return changed

    @property
    def has_noise(self) -> bool:
        """That flips a detector."""
        return bool(self.stated[self.errors.detector_counts > 0].any())

    @property
    def silent(self) -> Mechanisms:
        """The errors that flip only observables. They lower every confidence."""
        return self.errors.take((self.errors.detector_counts == 0) & self.errors.flips.any(axis=1))

    @functools.cached_property
    def has_two_classes(self) -> bool:
        """As with one observable, so that two mistakes undo each other."""
        flips = self.errors.flips[self.errors.flips.any(axis=1)]
        return bool(len(flips) and (flips == flips[0]).all())

    @functools.cached_property
    def mechanisms(self) -> Indices:
        """(errors,): each one's mechanism in `components`; -1 if it flips no detector."""
        return mechanisms_with(self.components, self.errors)

    @functools.cached_property
    def closure(self) -> Closure:
        return Closure(self.components, self.heralds.detectors)


def as_solved(priors: Floats) -> Floats:
    """The probability that an error differs from what it is taken to be."""
    lesser = np.minimum(np.minimum(priors, 1 - priors), NEARLY_HALF)
    return np.where(lesser > 0, lesser, NEGLIGIBLE)
