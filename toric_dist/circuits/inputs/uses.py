"""The detectors and observables that each measurement's result enters, directly or by feedback."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.support.arrays import Flags, Indices

_SIMULATED = 64


class Uses(NamedTuple):
    """Rows of a measurement, and of what it enters."""

    detectors: Indices
    observables: Indices


def uses_of(circuit: stim.Circuit) -> Uses:
    return _uses_in(circuit.with_inlined_feedback() if has_feedback(circuit) else circuit)


def ideal_results(circuit: stim.Circuit) -> Flags:
    """(shots, measurements), without noise: enough shots for each coin toss to fall both ways."""
    return np.asarray(circuit.without_noise().compile_sampler(seed=0).sample(_SIMULATED))


def nonzero_results(circuit: stim.Circuit) -> Flags:
    """(measurements,): those that are not always 0, even without noise."""
    return np.asarray(ideal_results(circuit).any(axis=0))


def has_feedback(circuit: stim.Circuit) -> bool:
    return any(
        has_feedback(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else stim.gate_data(item.name).is_unitary and "rec[" in str(item)
        for item in circuit
    )


def _uses_in(circuit: stim.Circuit) -> Uses:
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
            blocks.append(Uses(of_detectors.reshape(-1, 2), of_observables.reshape(-1, 2)))
            detectors += item.repeat_count * body.num_detectors
        elif item.name == "DETECTOR":
            own[0].extend((measurements + target.value, detectors) for target in item.targets_copy())
            detectors += 1
        elif item.name == "OBSERVABLE_INCLUDE":
            records = (target for target in item.targets_copy() if target.is_measurement_record_target)
            own[1].extend((measurements + target.value, int(item.gate_args_copy()[0])) for target in records)
        measurements += item.num_measurements
    blocks.append(Uses._make(np.array(pairs, np.int64).reshape(-1, 2) for pairs in own))
    return Uses._make(np.concatenate(columns) for columns in zip(*blocks, strict=True))
