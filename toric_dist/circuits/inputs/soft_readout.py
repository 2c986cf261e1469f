"""From the probability that each result was misread to a shot's priors."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.support.arrays import Floats, Indices, places_of
from toric_dist.support.words import class_of, keys_of, words_in


class _Uses(NamedTuple):
    """Rows of a measurement, and of what it enters."""

    detectors: Indices
    observables: Indices


class SoftReadout:
    def __init__(self, circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> None:
        """`dem` has an error for each misreading, but gives it no probability for that."""
        uses = _uses_in(circuit.with_inlined_feedback() if _has_feedback(circuit) else circuit)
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


def _has_feedback(circuit: stim.Circuit) -> bool:
    return any(
        _has_feedback(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else stim.gate_data(item.name).is_unitary and "rec[" in str(item)
        for item in circuit
    )


def _uses_in(circuit: stim.Circuit) -> _Uses:
    """A measurement before the circuit's first has a negative number."""
    own: tuple[list[tuple[int, int]], list[tuple[int, int]]] = ([], [])
    blocks = []
    measurements = detectors = 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = item.body_copy()
            turns = np.arange(item.repeat_count)[:, None, None]
            inner = _uses_in(body)
            steps = np.array([body.num_measurements, body.num_detectors])
            of_detectors = inner.detectors + (measurements, detectors) + turns * steps
            of_observables = inner.observables + (measurements, 0) + turns * steps * (1, 0)
            blocks.append(_Uses(of_detectors.reshape(-1, 2), of_observables.reshape(-1, 2)))
            detectors += item.repeat_count * body.num_detectors
        elif item.name == "DETECTOR":
            own[0].extend((measurements + target.value, detectors) for target in item.targets_copy())
            detectors += 1
        elif item.name == "OBSERVABLE_INCLUDE":
            records = (target for target in item.targets_copy() if target.is_measurement_record_target)
            own[1].extend((measurements + target.value, int(item.gate_args_copy()[0])) for target in records)
        measurements += item.num_measurements
    blocks.append(_Uses._make(np.array(pairs, np.int64).reshape(-1, 2) for pairs in own))
    return _Uses._make(np.concatenate(columns) for columns in zip(*blocks, strict=True))
