"""From the probability that each result was misread to a shot's priors."""

import numpy as np
import stim

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.inputs.uses import uses_of
from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.support.arrays import Floats, places_of
from toric_dist.support.words import class_of, keys_of, words_in


class SoftReadout:
    def __init__(self, circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> None:
        """`dem` has an error for each misreading, but gives it no probability for that."""
        uses = uses_of(circuit)
        keys = np.zeros(circuit.num_measurements, np.uint64)
        np.bitwise_xor.at(keys, uses.detectors[:, 0], keys_of(dem.num_detectors)[uses.detectors[:, 1]])
        flips = np.zeros((circuit.num_measurements, words_in(circuit.num_observables)), np.uint64)
        measurements, observables = uses.observables.T.astype(np.uint64)
        np.bitwise_xor.at(flips, (measurements, observables // 64), 1 << observables % 64)
        whole = summed(mechanisms_of(dem))
        errors = places_of(keys ^ class_of(flips), symptom_keys(whole, dem.num_detectors))
        self._measurements = np.argsort(errors, kind="stable")[(errors < 0).sum() :]
        self._errors, self._starts = np.unique(errors[self._measurements], return_index=True)
        self._priors = whole.probabilities[self._errors]

    def __call__(self, misread: Floats) -> Changes:
        """`misread` is (shots, measurements). Each is one more independent cause of its error."""
        biases = 1 - 2 * misread.take(self._measurements, axis=1).astype(np.float64)
        if len(self._errors) < len(self._measurements):
            biases = np.multiply.reduceat(biases, self._starts, axis=1)
        starts = len(self._errors) * np.arange(len(misread) + 1)
        priors = 0.5 + biases * (self._priors - 0.5)
        return Changes(starts[:-1], starts[1:], np.tile(self._errors, len(misread)), priors.ravel())
