"""What the fitted gates leave unexplained."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.device.diagnosis.parities import Parities
from toric_dist.circuits.device.discovery import nearby_pairs
from toric_dist.circuits.device.fit import pooled
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.model.timeline import Timeline
from toric_dist.support.arrays import Flags, Floats

_SIGNIFICANT = 6.0  # standard errors
_MEDIAN_SCORE = 0.6745  # of a normal variable's size


class Correlation(NamedTuple):
    """Two checks that fire together more often than the fitted gates explain, or less."""

    detectors: tuple[int, int]
    """The first such pair."""
    rounds_apart: int
    pairs: int
    """That differ from it only by a shift in time, and are pooled with it."""
    probability: float
    """Of an error that flips both, and would make up the difference. It is negative where they fire together less."""
    error: float


class Period(NamedTuple):
    """Samples between two changes."""

    moments: Moments
    shared: Floats
    """(sets,): the rates that their own fit gives."""


class Misfit(NamedTuple):
    scatter: float
    """Of the pairs that an error joins, around the fit, over what chance would give."""
    correlations: list[Correlation]
    """The surest first."""


def misfit_of(parities: Parities, periods: list[Period], timeline: Timeline, is_left_out: Flags) -> Misfit:
    pairs = nearby_pairs(timeline)
    if not len(pairs := pairs[~is_left_out[pairs].any(axis=1)]):
        return Misfit(1.0, [])
    numbers, shares = parities.numbers_of(pairs), [period.moments.shots for period in periods]
    expected = np.average([np.append(period.shared, 0)[numbers] for period in periods], axis=0, weights=shares)
    found = np.average([period.moments.shared_rates(pairs) for period in periods], axis=0, weights=shares)
    gaps = np.diff(timeline.rounds[pairs])[:, 0]
    shapes = (gaps * len(timeline.positions) + timeline.places[pairs[:, 0]]) * len(timeline.positions)
    _, firsts, families = np.unique(shapes + timeline.places[pairs[:, 1]], return_index=True, return_inverse=True)
    # A count's spread is judged by the larger of what was due and what was seen, or a few events would be a finding.
    seen = (np.bincount(families, found) / np.bincount(families))[families]
    precisions = [1 / period.moments.variances(pairs, np.maximum(expected, seen)) for period in periods]
    excess, variances = pooled(found - expected, 1 / np.sum(precisions, axis=0), families)
    scores = abs(excess) / np.sqrt(variances)
    is_joined = np.bincount(families, expected) > 0
    sizes = np.bincount(families)
    correlations = [
        Correlation(
            (int(pairs[firsts[k], 0]), int(pairs[firsts[k], 1])),
            abs(int(gaps[firsts[k]])),
            int(sizes[k]),
            float(excess[k] / 2),
            float(variances[k] ** 0.5 / 2),
        )
        for k in np.argsort(-scores)[: (scores > _SIGNIFICANT).sum()]
    ]
    return Misfit(float(np.median(scores[is_joined]) / _MEDIAN_SCORE) if is_joined.any() else 1.0, correlations)
