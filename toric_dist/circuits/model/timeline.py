"""Where and when each detector is. Only fitting and pictures ask; the decoder never does."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import extents_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.rates import component_rates
from toric_dist.support.arrays import Floats, Indices

_SHIFTS_TRIED = 2000
_REPEATING = 0.3  # the share of components that must recur a period later


class Timeline(NamedTuple):
    places: Indices
    """(detectors,): detectors of one check share a place."""
    rounds: Indices
    """(detectors,), from 0."""
    positions: Floats
    """(places, 2), for drawing."""


def timeline_of(model: ErrorModel) -> Timeline:
    """From the coordinates, with time in the third or else the last; without them, from how the components repeat."""
    coordinates = [tuple(each) for _, each in sorted(model.dem.get_detector_coordinates().items())]
    known = min(3, *map(len, coordinates))
    if known == 2 and len({each[1] for each in coordinates}) == len({each[0] for each in coordinates}):
        coordinates = [(*each[:2], 0) for each in coordinates]  # a square of places, and no time
        known = 3
    if known >= 2 and len({each[:known] for each in coordinates}) == len(coordinates):
        table = np.array([each[:known] for each in coordinates])
        positions, places = np.unique(table[:, :-1], axis=0, return_inverse=True)
        rounds = np.unique(table[:, -1], return_inverse=True)[1]
        return Timeline(places, rounds, np.pad(positions, ((0, 0), (0, 3 - known))))
    period = _period(model)
    rounds, places = np.divmod(np.arange(model.detectors), period)
    row, column = np.divmod(np.arange(period), int(np.ceil(np.sqrt(period))))
    return Timeline(places, rounds, np.stack([column, -row], axis=1).astype(float))


def _period(model: ErrorModel) -> int:
    """The shift of the detectors' numbers under which most components recur at the same probability."""
    firsts, lasts = extents_of(model.components)
    spans = (lasts - firsts).astype(np.int64)
    strengths = np.unique(np.round(np.log(component_rates(model.components)), 3), return_inverse=True)[1]
    keys = np.unique((strengths * model.detectors + spans) * 2 * model.detectors + lasts)
    tried = keys[:: 1 + len(keys) // 5000]
    shifts = np.arange(1, min(model.detectors, _SHIFTS_TRIED) if len(keys) else 0)
    recurring = [(keys[np.searchsorted(keys, tried + shift) % len(keys)] == tried + shift).mean() for shift in shifts]
    return int(shifts[np.argmax(recurring)]) if max(recurring, default=0) > _REPEATING else model.detectors
