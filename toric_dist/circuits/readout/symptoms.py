"""What each measurement's result enters, read from the circuit."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.errors.words import class_of, words_in
from toric_dist.circuits.readout.misreadings import NO_DETECTOR, Misreadings
from toric_dist.support.arrays import Floats, Indices


class _Uses(NamedTuple):
    """Rows of a measurement, and of what it enters."""

    detectors: Indices
    observables: Indices


class Symptoms:
    """Attributes:
    unchecked: the measurements that enter an observable, and no detector.
    """

    def __init__(self, circuit: stim.Circuit, order: Indices | None) -> None:
        """`order` renumbers the detectors, as a plan's does."""
        uses = _uses_in(circuit.with_inlined_feedback() if _has_feedback(circuit) else circuit)
        measurements, detectors = uses.detectors.T
        if order is not None:
            detectors = np.argsort(order)[detectors]
        keys, counts = np.unique(measurements * circuit.num_detectors + detectors, return_counts=True)
        measurements, detectors = np.divmod(keys[counts % 2 == 1], circuit.num_detectors)
        checked, sizes = np.unique(measurements, return_counts=True)
        table = np.full((len(checked), sizes.max(initial=1)), NO_DETECTOR)
        table[np.arange(table.shape[1]) < sizes[:, None]] = detectors

        flips = np.zeros((circuit.num_measurements, words_in(circuit.num_observables)), np.uint64)
        measurements, observables = uses.observables.T.astype(np.uint64)
        np.bitwise_xor.at(flips, (measurements, observables // 64), 1 << observables % 64)
        by_time = np.argsort(table[:, 0], kind="stable")
        self._checked = checked[by_time]
        self._detectors = table[by_time]
        self._classes = class_of(flips[self._checked])
        self.unchecked = np.setdiff1d(np.flatnonzero(flips.any(axis=1)), checked)

    def misreadings(self, chances: Floats) -> Misreadings:
        """`chances` is (shots, measurements)."""
        return Misreadings(self._detectors, self._classes, chances.take(self._checked, axis=1))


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
