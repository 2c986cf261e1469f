"""Whether two descriptions are of one experiment, judged by their contents."""

import numpy as np
import stim

from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.generic_noise import with_generic_noise
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.source import Source, error_model_of
from toric_dist.support.arrays import Indices

_LEAST_EXPLAINED = 0.8  # of a model's errors, by probability. A fit adds some that its circuit lacks.


def is_alike(one: stim.DetectorErrorModel, other: stim.DetectorErrorModel, tolerance: float = 1e-12) -> bool:
    return bool(one.without_tags().approx_equals(other.without_tags(), atol=tolerance))


def is_same_experiment(circuit: stim.Circuit, other: Source) -> bool:
    """Whatever the noise: the same faults flip the same detectors and observables."""
    if (circuit.num_detectors, circuit.num_observables) != (other.num_detectors, other.num_observables):
        return False
    possible = _possible_symptoms(circuit)
    if isinstance(other, stim.Circuit):
        return np.array_equal(possible, _possible_symptoms(other))
    errors = summed(mechanisms_of(other))
    is_possible = np.isin(symptom_keys(errors, other.num_detectors), possible)
    # The two bases of a memory share most of their errors, but none of those that flip an observable.
    kinds = errors.probabilities, errors.probabilities * errors.flips.any(axis=1)
    return all(own @ is_possible >= _LEAST_EXPLAINED * own.sum() for own in kinds)


def couplers_of(circuit: stim.Circuit) -> set[frozenset[int]]:
    """The pairs of qubits that meet in a gate, which tell one device from another."""
    couplers: set[frozenset[int]] = set()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            couplers |= couplers_of(item.body_copy())
        elif (gate := stim.gate_data(item.name)).is_unitary and gate.is_two_qubit_gate:
            pairs = (frozenset(target.qubit_value for target in pair) for pair in item.target_groups())
            couplers.update(pair for pair in pairs if None not in pair)
    return couplers


def _possible_symptoms(circuit: stim.Circuit) -> Indices:
    errors = summed(mechanisms_of(error_model_of(with_generic_noise(circuit))))
    return np.unique(symptom_keys(errors, circuit.num_detectors))
