"""A full result as one bit for each error, checked against its shot, and mended where it falls short.

That is rare: at a seam between windows in the basis that is not committed, for a component that never strikes
alone, and where a solver has drawn on an error that is impossible.
"""

import functools

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.closure import InexplicableError
from toric_dist.circuits.model.mechanisms import Listing, as_integers, summed
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.support.arrays import Bits, Floats, Indices, ranges
from toric_dist.support.compiled import stage, unsigned
from toric_dist.support.linear import Subspace
from toric_dist.support.words import unpacked_words


class Corrector:
    def __init__(self, listing: Listing) -> None:
        """For the whole model, with no loop cut short."""
        self._errors = errors = summed(listing.errors)
        self._starts = errors.detector_starts
        self._detectors = listing.detectors
        self._is_fixed = (errors.probabilities == 0) | (errors.probabilities == 1)
        is_lone = (errors.detector_counts == 1) & ~errors.flips.any(axis=1) & ~self._is_fixed
        self._lone = np.full(listing.detectors, -1)
        self._lone[errors.detectors[self._starts[:-1][is_lone]]] = np.flatnonzero(is_lone)

    def __call__(self, shots: Shots, result: Solution) -> Bits:
        """(shots, errors)."""
        out = np.zeros((len(shots.events), len(self._is_fixed)), np.uint8)
        events, flips = shots.events.copy(), result.flips.copy()
        self._flip(result.owners, result.correction, out, events, flips)
        if events.any():  # mostly heralds, which have an error of their own
            heralded, detectors = np.nonzero(unpacked_words(events, self._detectors) & (self._lone >= 0))
            self._flip(heralded, self._lone[detectors], out, events, flips)
        is_wrong = events.any(axis=1) | flips.any(axis=1)
        priors = shots.changes.priors
        if self._is_fixed.any() or priors.min(initial=1) == 0 or priors.max(initial=0) == 1:
            owners, errors, priors = shots.changes.entries
            is_impossible = out == 1 - self._errors.probabilities
            is_impossible[owners, errors] = out[owners, errors] == 1 - priors
            is_wrong |= is_impossible.any(axis=1)
        for shot in np.flatnonzero(is_wrong):
            _, errors, priors = shots.changes.take(slice(shot, shot + 1)).entries
            own = self._errors.probabilities.copy()
            own[errors] = priors
            if not self._mend(own, out[shot, None], events[shot, None], flips[shot, None]):
                raise InexplicableError(shot, "no sum of the errors that its priors allow flips just these detectors")
        return out

    def _flip(self, owners: Indices, errors: Indices, out: Bits, events: Indices, flips: Indices) -> None:
        table = self._errors
        _flip(
            owners.astype(np.int64),
            errors.astype(np.int64),
            self._starts,
            table.detectors,
            table.flips,
            out,
            events,
            flips,
        )

    def _mend(self, priors: Floats, out: Bits, events: Indices, flips: Indices) -> bool:
        """Eliminates ever more errors around what is left, the likeliest first. Keeps the class if it can."""
        impossible = np.flatnonzero(out[0] == 1 - priors)
        self._flip(0 * impossible, impossible, out, events, flips)
        class_bits = 64 * flips.shape[1]
        bits: dict[int, int] = {}

        def vector(detectors: Indices, observables: Indices) -> int:
            own = sum(1 << bits.setdefault(detector, len(bits)) for detector in detectors.tolist())
            return own << class_bits | as_integers(observables)[0]

        is_reached = unpacked_words(events, self._detectors)[0] == 1
        left = vector(np.flatnonzero(is_reached), flips)
        is_free = (priors > 0) & (priors < 1)
        span, tried = Subspace(), list[int]()
        while (found := span.reduced(left))[0]:
            nearby = np.unique(self._owners[is_reached[self._errors.detectors]])
            if not len(nearby := nearby[is_free[nearby]]):
                break
            is_free[nearby] = False
            is_reached[self._errors.detectors[ranges(self._starts[nearby], self._errors.detector_counts[nearby])]] = (
                True
            )
            for error in nearby[np.argsort(abs(priors[nearby] - 0.5), kind="stable")].tolist():
                own = self._errors.detectors[self._starts[error] : self._starts[error + 1]]
                if span.add(vector(own, self._errors.flips[error, None]), 1 << len(tried)):
                    tried.append(error)
        out[0, [error for place, error in enumerate(tried) if found[1] >> place & 1]] ^= 1
        return not found[0] >> class_bits

    @functools.cached_property
    def _owners(self) -> Indices:
        return self._errors.detector_owners


@stage
def _flip(
    owners: Indices,
    errors: Indices,
    starts: Indices,
    detectors: Indices,
    table: Indices,
    out: Bits,
    events: Indices,
    flips: Indices,
) -> None:
    for k, error in enumerate(errors):
        out[owners[k], error] ^= 1
        for detector in detectors[starts[error] : starts[error + 1]]:
            events[owners[k], detector >> 6] ^= unsigned(1) << unsigned(detector & 63)
        for word in range(flips.shape[1]):
            flips[owners[k], word] ^= table[error, word]
