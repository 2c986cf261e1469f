"""Shots of a circuit on qubits that leak, with the hidden truth."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Words
from toric_dist.support.compiled import kernel
from toric_dist.support.words import as_bytes, as_words, words_in


class LeakyShots(NamedTuple):
    events: Bits
    """Bit-packed."""
    flips: Indices
    """(shots, words)."""
    flags: Flags
    """(shots, measurements)."""
    scrambled: Flags
    """(shots, symptoms)."""


class _Tables(NamedTuple):
    hazards: Floats
    """(places,): the summed rates of leaking, up to each."""
    following: Indices
    survivals: Floats
    measurements: Indices
    starts: Indices
    symptoms: Indices
    is_at_onset: Flags
    """Those that a place scrambles."""
    detector_starts: Indices
    detectors: Indices
    flips: Indices


class LeakySimulator:
    """A scrambled symptom strikes with probability one half, on top of the ordinary errors."""

    def __init__(self, places: Places, leakage: Leakage, ordinary: stim.DetectorErrorModel | None) -> None:
        self._places, self._leakage, self._ordinary = places, leakage, ordinary
        owners, symptoms, is_at_onset = places.scrambles()
        self._tables = _Tables(
            hazards=np.cumsum(-np.log1p(-np.minimum(leakage.onsets(places), 0.999))),
            following=places.following,
            survivals=leakage.survivals(places),
            measurements=np.ascontiguousarray(places.places["measurement"]),
            starts=np.searchsorted(owners, np.arange(len(places.places) + 1)),
            symptoms=symptoms,
            is_at_onset=is_at_onset,
            detector_starts=places.symptoms.detector_starts,
            detectors=places.symptoms.detectors,
            flips=places.symptoms.flips,
        )

    def __call__(self, shots: int, rng: np.random.Generator, spread: float = 0) -> LeakyShots:
        """Each shot's rate of leaking is the device's, times a factor whose logarithm has this `spread`."""
        places, leakage = self._places, self._leakage
        events: Words = np.zeros((shots, words_in(places.detectors)), np.uint64)
        flips: Words = np.zeros((shots, places.symptoms.words), np.uint64)
        if self._ordinary is not None:
            drawn = self._ordinary.compile_sampler(seed=int(rng.integers(2**63))).sample(shots, bit_packed=True)
            events, flips = as_words(drawn[0]), as_words(drawn[1])
        leaked = np.zeros((shots, places.measurements), bool)
        scrambled = np.zeros((shots, len(places.symptoms.probabilities)), bool)
        factors = rng.lognormal(-(spread**2) / 2, spread, shots)
        _leak(self._tables, factors, int(rng.integers(2**32)), events, flips, leaked, scrambled)
        flags = rng.random(leaked.shape, np.float32) < np.where(leaked, leakage.flagged, leakage.false_flag)
        for measurement in np.flatnonzero(places.reports != NONE):
            word, bit = divmod(int(places.reports[measurement]), 64)
            events[:, word] |= flags[:, measurement].astype(np.uint64) << np.uint64(bit)
        return LeakyShots(np.ascontiguousarray(as_bytes(events, places.detectors)), flips, flags, scrambled)


@kernel
def _leak(
    tables: _Tables, factors: Floats, seed: int, events: Indices, flips: Indices, leaked: Flags, scrambled: Flags
) -> None:
    np.random.seed(seed)
    for shot in range(len(factors) if len(tables.hazards) else 0):
        hazard = np.random.exponential() / factors[shot]
        while hazard < tables.hazards[-1]:
            place = onset = np.searchsorted(tables.hazards, hazard, side="right")
            hazard = tables.hazards[place] + np.random.exponential() / factors[shot]
            while place != NONE:
                if tables.measurements[place] != NONE:
                    leaked[shot, tables.measurements[place]] = True
                for entry in range(tables.starts[place], tables.starts[place + 1]):
                    if tables.is_at_onset[entry] and place != onset:
                        continue
                    symptom = tables.symptoms[entry]
                    scrambled[shot, symptom] = True
                    if np.random.random() < 0.5:
                        flips[shot] ^= tables.flips[symptom]
                        for detector in tables.detectors[
                            tables.detector_starts[symptom] : tables.detector_starts[symptom + 1]
                        ]:
                            events[shot, detector >> 6] ^= np.uint64(1) << np.uint64(detector & 63)
                place = tables.following[place]
                if place != NONE and np.random.random() >= tables.survivals[place]:
                    place = NONE
