"""The stretches of a long shot, in each of which its leakage is followed by itself."""

import itertools
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.leakage.graph import flipped_by
from toric_dist.circuits.inputs.leakage.inference import Scope
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Indices

_EPOCHS = 32  # of a stretch
_MARGIN = 4  # epochs, seen on either side


class Stretch(NamedTuple):
    bounds: Indices
    """(2, 2): the first and the stop of the detectors that it reads, and of its sites' nodes."""
    measurements: range
    scope: Scope
    symptoms: Indices
    """Those whose priors it gives, in the order of their errors."""
    settled: int
    """Once it is done, the priors are known for all errors that begin before this detector."""


def stretches_in(places: Places, errors: Indices) -> list[Stretch]:
    """A symptom belongs to the stretch in which it is last scrambled."""
    epochs, measurements = places.places["epoch"], places.places["measurement"]
    owners, symptoms, _ = places.scrambles()
    last_epochs = np.zeros(len(errors), np.int64)
    np.maximum.at(last_epochs, symptoms, epochs[owners])
    rows, detectors = flipped_by(places, symptoms)
    detector_epochs = epochs[owners[rows]]
    firsts = np.where(places.symptoms.detector_counts > 0, places.symptoms.first_detectors, places.detectors)
    count = max(1, (epochs.max(initial=0) + 1) // _EPOCHS)
    stretches = []
    for start, stop in itertools.pairwise([*range(0, count * _EPOCHS, _EPOCHS), epochs.max(initial=0) + 1]):
        seen = slice(*np.searchsorted(epochs, [start - _MARGIN, stop + _MARGIN]))
        read = detectors[slice(*np.searchsorted(detector_epochs, [start - _MARGIN, stop + _MARGIN]))]
        measured = range(*_extent(measurements[seen][measurements[seen] != NONE]))
        reports = places.reports[measured.start : measured.stop]
        bounds = np.array(
            [_extent(np.append(read, reports[reports != NONE])), _extent(places.detectors + places.sites[seen])],
            np.int64,
        )
        own = np.flatnonzero((last_epochs >= start) & (last_epochs < stop) & (errors != NONE))
        settled = int(firsts[last_epochs >= stop].min(initial=places.detectors))
        scope = Scope(
            (int(seen.start), int(seen.stop)),
            _extent(symptoms[slice(*np.searchsorted(owners, [seen.start, seen.stop]))]),
            (int(bounds[0, 0]), int(bounds[0, 1])),
            (measured.start, measured.stop),
        )
        stretches.append(Stretch(bounds, measured, scope, own[np.argsort(errors[own])], settled))
    return stretches


def _extent(numbers: Indices) -> tuple[int, int]:
    return (int(numbers.min()), int(numbers.max()) + 1) if len(numbers) else (0, 0)
