"""Priors that follow a device: each error is scaled as the gates that cause it have moved."""

from collections.abc import Callable

import numpy as np

from toric_dist.circuits.device.diagnosis.findings import DeviceChange
from toric_dist.circuits.device.diagnosis.history import When
from toric_dist.circuits.device.diagnosis.rows import NoiseRows, table_of
from toric_dist.circuits.device.diagnosis.stretches import Stretches
from toric_dist.circuits.device.diagnosis.tracker import Tracker
from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.support.arrays import Bits, Floats, Indices, places_of
from toric_dist.support.words import keys_of

_LEAST_MOVE = 0.25  # of a prior's logarithm. A decoder hardly feels less, and each change costs it time.
_GROWTH = 0.25  # of the samples that a fit rests on, after which it is solved again
_LONGEST_WAIT = 8192  # samples


class Adaptation:
    def __init__(self, stretches: Stretches, errors: Mechanisms) -> None:
        """`errors` are the decoder's, each as one component, under the noise of the stretches' circuit."""
        self._rows = rows = NoiseRows(stretches)
        self._tracker = Tracker(rows)
        self._tracker.trust_the_circuit()
        table = table_of(errors, stretches.shifts_for(errors.first_detectors), stretches.length)
        keys = (np.bitwise_xor.reduce(keys_of(stretches.length)[own], axis=1) for own in (table, rows.symptoms))
        self._symptoms = places_of(*keys)
        self._rates = rate_of(errors.probabilities)
        self._moved: tuple[Indices, Floats] = np.zeros(0, np.int64), np.zeros(0)
        self._solved_at = 0
        self._told: dict[When, list[int]] = {}

    def add(self, samples: Bits, when: Callable[[int], When]) -> None:
        tracker = self._tracker
        tracker.add(samples, when)
        if tracker.samples - self._solved_at >= min(_GROWTH * tracker.settled, _LONGEST_WAIT) or tracker.is_unsettled:
            factors, rates = tracker.regression.solve(*tracker.evidence()), self._rows.rates
            ratios = np.append(rates @ factors / rates.sum(axis=1), 1)[self._symptoms]
            errors = np.flatnonzero(abs(np.log(ratios)) > _LEAST_MOVE)
            self._moved = errors, probability_of(self._rates[errors] * ratios[errors])
            self._solved_at = tracker.samples

    def priors_for(self, shots: int) -> Changes:
        return Changes(np.zeros(shots, np.int64), np.full(shots, len(self._moved[0])), *self._moved)

    @property
    def changes(self) -> list[DeviceChange]:
        return [DeviceChange.of(own, self._rows) for own in self._tracker.changes(even_unripe=True)]

    def news(self, *, even_unripe: bool = False) -> list[DeviceChange]:
        """The changes, and the rows of them, that have not been told before."""
        found = []
        for change in self._tracker.changes(even_unripe=even_unripe)[max(0, len(self._told) - 1) :]:
            told = self._told.get(change.when)
            new = [k for k, row in enumerate(change.rows) if row not in (told or ())]
            if new or told is None:
                rows = [change.rows[k] for k in new]
                rest = change._replace(rows=rows, before=change.before[new], after=change.after[new])
                found.append(DeviceChange.of(rest, self._rows))
                self._told[change.when] = [*(told or ()), *rows]
        return found
