"""Fit the probabilities of a circuit's mechanisms to recorded detection events. It needs no labels."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.model.mechanisms import Component, Error
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.circuits.model.timeline import Timeline
from toric_dist.support.arrays import Floats, Indices

Symptoms: TypeAlias = tuple[int, ...]
LARGEST = 4
_FLOOR = 0.1  # of the prior
_LEAST_SPREAD = 0.3  # of a family's rate around its prior, relative to it
_MOST_SPREAD = 2.0


class Fit(NamedTuple):
    errors: list[Error]
    shared: dict[Symptoms, float]
    """For each set of detectors, the summed rate of the errors that flip them all."""


def symptoms_of(components: Iterable[Component]) -> Symptoms:
    detectors: set[int] = set()
    for own, _ in components:
        detectors ^= set(own)
    return tuple(sorted(detectors))


def fit_probabilities(errors: list[Error], moments: Moments, timeline: Timeline) -> Fit:
    """From the largest sets of detectors down, since each also shows in all its subsets.

    Errors with the same detectors keep their ratio, and those with more than `LARGEST` keep their probability.
    """
    symptoms = [symptoms_of(components) for _, components in errors]
    error_rates = rate_of(np.array([probability for probability, _ in errors]))
    priors: dict[Symptoms, float] = defaultdict(float)
    for own, rate in zip(symptoms, error_rates.tolist(), strict=True):
        priors[own] += rate

    fitted = dict(priors)
    shared: dict[Symptoms, float] = defaultdict(float)
    for size in sorted(set(map(len, priors)), reverse=True):
        keys = [key for key in priors if len(key) == size]
        if 1 <= size <= LARGEST:
            sets = np.array(keys)
            prior = np.array([priors[key] for key in keys])
            larger = np.array([shared[key] for key in keys])
            measured = moments.shared_rates(sets) - larger
            variances = moments.variances(sets, prior + larger)
            estimates = _shrunk(measured, variances, prior, families_of(sets, timeline))
            fitted.update(zip(keys, estimates.tolist(), strict=True))
        for key in keys:
            for count in range(1, min(size, LARGEST) + 1):
                for subset in itertools.combinations(key, count):
                    shared[subset] += fitted[key]
    factors = np.array([fitted[own] / priors[own] for own in symptoms])
    probabilities = probability_of(error_rates * factors).tolist()
    return Fit(
        [(probability, components) for probability, (_, components) in zip(probabilities, errors, strict=True)], shared
    )


def families_of(sets: Indices, timeline: Timeline) -> Indices:
    """(sets, size) -> (sets,): sets that differ only by a shift in time share a number.

    The first and the last round are circuits of their own, so what touches them repeats nowhere.
    """
    rounds = timeline.rounds[sets]
    first = rounds.min(axis=1, keepdims=True)
    shapes = np.sort((rounds - first) * len(timeline.positions) + timeline.places[sets], axis=1)
    numbers = 2 * (first[:, 0] == 0) + (rounds.max(axis=1) == timeline.rounds.max())
    for column in shapes.T:
        numbers = np.unique(numbers * (column.max() + 1) + column, return_inverse=True)[1]
    return np.asarray(numbers)


def pooled(values: Floats, variances: Floats, families: Indices) -> tuple[Floats, Floats]:
    """Each family's weighted mean, and its variance."""
    weights = np.bincount(families, 1 / variances)
    return np.bincount(families, values / variances) / weights, 1 / weights


def _shrunk(measured: Floats, variances: Floats, prior: Floats, families: Indices) -> Floats:
    """Empirical Bayes on the ratios to the prior: each leans on its family, and each family on the common ratio."""
    ratios = measured / prior
    variances = variances / prior**2
    means, mean_variances = pooled(ratios, variances, families)
    overall_variance = (variances * prior**2).sum() / prior.sum() ** 2
    common = max(_FLOOR, float(_leaning(1.0, 1.0, measured.sum() / prior.sum(), overall_variance)))
    spread = _excess_spread(means - common, mean_variances, common)
    spread = min(max(spread, _LEAST_SPREAD * common), _MOST_SPREAD * common)
    # A family far above the rest is a fault of the device, and no draw from their spread.
    outlying = np.maximum(0, (means - common) ** 2 - 9 * mean_variances) * (means > common)
    means = np.maximum(_leaning(common, spread**2 + outlying, means, mean_variances), _FLOOR * common)[families]
    repeated = np.bincount(families)[families] > 1
    drift = _excess_spread((ratios / means - 1)[repeated], (variances / means**2)[repeated], 0.3)
    return np.asarray(np.maximum(_leaning(means, (drift * means) ** 2, ratios, variances), _FLOOR * means) * prior)


def _leaning(prior: Floats | float, prior_variance: Floats | float, value: Floats, variance: Floats) -> Floats:
    return np.asarray(prior + (value - prior) * prior_variance / (prior_variance + variance))


def _excess_spread(deviations: Floats, variances: Floats, scale: float) -> float:
    """The standard deviation that their own noise does not explain."""
    if not len(deviations):
        return 0.0
    excess = np.average(deviations**2 - variances, weights=1 / (variances + scale**2) ** 2)
    return float(np.sqrt(max(0.0, float(excess))))
