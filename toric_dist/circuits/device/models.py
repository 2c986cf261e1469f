"""From a circuit and its recorded events to the two error models of a device."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.discovery import missing_errors
from toric_dist.circuits.device.expectation import expected_shares
from toric_dist.circuits.device.fit import families_of, fit_probabilities, symptoms_of
from toric_dist.circuits.device.moments import MAX_DETECTORS, Moments
from toric_dist.circuits.model.components import ComponentModel, errors_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.generic_noise import with_generic_noise
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import Error, mechanisms_of, summed, to_errors, to_model
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.circuits.model.rates import rate_of
from toric_dist.circuits.model.source import Source, error_model_of
from toric_dist.circuits.model.timeline import Timeline, timeline_of
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.lanes import LANES_32
from toric_dist.support.progress import Progress

MIN_SHOTS = 1000

_PRIOR_SHARE = 0.3
_STEPS = 3
_STRIDE = 1.5  # plain steps of expectation-maximization fall short, since much of each shot is hidden
_WORK = 3e8  # shots times mechanisms in one step
_FAMILY_COUNTS = 20  # errors that the start is worth, to a family
_OWN_COUNTS = 200  # errors that its family is worth, to a mechanism


class DeviceModels(NamedTuple):
    fitted: stim.DetectorErrorModel
    """It matches the events' correlations. Matching decodes best with this one."""
    tempered: stim.DetectorErrorModel
    """Leakage inflates correlations, which leaves the fit too little for the boundary. Here that is undone."""
    added: list[Error]


def prior_of(source: Source) -> ErrorModel:
    """The circuit's own noise; or a generic one, if it has none."""
    if source.num_detectors > MAX_DETECTORS:
        raise InputError(
            f"the circuit has {source.num_detectors:,} detectors; with recorded shots the limit is {MAX_DETECTORS:,}"
        )
    prior = ErrorModel.of(error_model_of(source))
    if not prior.has_noise:
        if not isinstance(source, stim.Circuit):
            raise InputError("the error model has no errors; give the stim circuit, to which noise can be added")
        return ErrorModel.of(error_model_of(with_generic_noise(source)))
    if prior.reference_events.any() or prior.reference_flips.any():
        raise InputError("fitting needs a circuit whose errors have probabilities of at most one half")
    return prior


def fit_device(prior: ErrorModel, events: Bits, gates: ErrorModel | None = None) -> DeviceModels:
    """Each error leans on the fit of the `gates`, if there is one. Tempering draws it back to the `prior`."""
    gates = gates or prior
    if len(prior.heralds.detectors):  # their errors are not independent, as the moments take all to be
        return DeviceModels(gates.dem, gates.dem, [])
    timeline = timeline_of(prior)
    with announcing_compilation():  # before the bar, whose pace it would spoil
        Moments(events[:1], prior.detectors)
        if prior.is_matchable:
            expected_shares(prior.components, events[:LANES_32])
    with Progress("fit", 2 + _STEPS, "steps") as progress:
        moments = Moments(events, prior.detectors)
        known = errors_of(gates.components)
        added = (
            missing_errors(fit_probabilities(known, moments, timeline), moments, timeline) if prior.is_matchable else []
        )
        progress.advance(1)
        fitted = _as_model(fit_probabilities(known + added, moments, timeline).errors, prior)
        progress.advance(1)
        components = ErrorModel.of(fitted).components
        if components.ends.shape[1] > 2 or not prior.is_matchable:  # finding errors and tempering both walk edges
            return DeviceModels(fitted, fitted, added)
        tempered = _tempered(components, errors_of(prior.components), events, timeline, progress)
    return DeviceModels(fitted, _as_model(errors_of(tempered), prior), added)


def without_leakage(prior: ErrorModel, events: Bits, leakage: Callable[[], Bits] | None) -> stim.DetectorErrorModel:
    """The fit of the ordinary errors. Independent noises add their rates, so those of the `leakage` are taken away."""
    if len(prior.heralds.detectors) or not prior.is_matchable:  # see `with_leakage_spread`
        return prior.dem
    moments = Moments(events, prior.detectors, Moments(leakage(), prior.detectors) if leakage else None)
    fit = fit_probabilities(errors_of(prior.components), moments, timeline_of(prior))
    return _as_model(fit.errors, prior)


def with_leakage_spread(prior: ErrorModel, places: Places, leakage: Leakage, events: Bits) -> DeviceModels:
    """The circuit's errors, each raised by its share of the leakage until as many detectors fire as in `events`.

    This stands in for the moments where errors cannot be matched. Leakage there flips more detectors together than they
    resolve, and their fit decodes worse than the circuit does.
    """
    errors = summed(mechanisms_of(prior.dem))
    owners, symptoms, is_at_onset = places.scrambles()
    numbers = places.errors_in(errors)[symptoms]
    is_known = numbers != NONE
    chances = np.where(is_at_onset, leakage.onsets(places)[owners], leakage.occupancies(places)[owners])
    rates = np.bincount(numbers[is_known], chances[is_known], len(errors.probabilities))
    firing = Moments(events, prior.detectors).firing
    unexplained = float(rate_of(firing).sum() - rate_of(errors.probabilities) @ errors.detector_counts)
    rates = rates * max(unexplained, 0) / max(float(rates @ errors.detector_counts), 1e-30)
    raised = errors._replace(probabilities=0.5 + (errors.probabilities - 0.5) * np.exp(-rates))
    dem = to_model(to_errors(raised), prior.detectors, prior.observables, prior.dem.get_detector_coordinates())
    return DeviceModels(dem, dem, [])


def _tempered(
    fitted: ComponentModel, known: list[Error], events: Bits, timeline: Timeline, progress: Progress
) -> ComponentModel:
    """Start between the fit and the circuit, and take a few steps towards the greatest likelihood."""
    symptoms = [symptoms_of(components) for _, components in errors_of(fitted)]
    stated = {symptoms_of(components): probability for probability, components in known}
    is_new = np.array([key not in stated for key in symptoms])
    prior = np.array([stated.get(key, 0) for key in symptoms])
    on_boundary = np.array([len(key) == 1 for key in symptoms])
    if (inner := ~on_boundary & ~is_new).any():
        prior *= fitted.probabilities[inner].sum() / prior[inner].sum()
    prior[is_new] = fitted.probabilities[is_new]
    start = np.where(on_boundary, prior, prior**_PRIOR_SHARE * fitted.probabilities ** (1 - _PRIOR_SHARE)).clip(
        max=0.45
    )

    families = _families(symptoms, timeline)
    events = events[:: 1 + int(len(events) * len(start) // _WORK)]
    probabilities = start
    for _ in range(_STEPS):
        counts = expected_shares(fitted._replace(probabilities=probabilities), events) * len(events)
        probabilities = (
            probabilities * (_likeliest(counts, start, families, len(events)) / probabilities) ** _STRIDE
        ).clip(1e-12, 0.45)
        progress.advance(1)
    return fitted._replace(probabilities=np.where(on_boundary, probabilities, np.sqrt(start * probabilities)))


def _likeliest(counts: Floats, start: Floats, families: Indices, shots: int) -> Floats:
    factors = (np.bincount(families, counts) + _FAMILY_COUNTS) / (np.bincount(families, start * shots) + _FAMILY_COUNTS)
    pooled = start * factors[families]
    return np.asarray(pooled * (counts + _OWN_COUNTS) / (pooled * shots + _OWN_COUNTS))


def _families(symptoms: list[tuple[int, ...]], timeline: Timeline) -> Indices:
    sizes = np.array([len(key) for key in symptoms])
    families = np.zeros(len(symptoms), np.int64)
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        families[members] = families.max() + 1 + families_of(np.array([symptoms[k] for k in members]), timeline)
    return families


def _as_model(errors: list[Error], prior: ErrorModel) -> stim.DetectorErrorModel:
    """With the prior's coordinates, and its errors that no detector shows."""
    silent = to_errors(prior.silent)
    return to_model(errors + silent, prior.detectors, prior.observables, prior.dem.get_detector_coordinates())
