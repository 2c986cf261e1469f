"""Mechanisms as sums of distinct components, with equal ones merged. An edge has one or two detectors."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from toric_dist.circuits.model.mechanisms import Error, Mechanisms, as_integers
from toric_dist.support.arrays import Floats, Indices, places_of
from toric_dist.support.traversal import traverse
from toric_dist.support.words import class_of, keys_of, xor_by_owner

NO_COMPONENT = -1
SETTLED, NEAR, FAR, CUT = range(4)
"""A component's standing in a window: this window decides it, a later one does, or it leads out of the window."""


class ComponentModel(NamedTuple):
    """The node after the last detector is the boundary."""

    detectors: int
    observables: int
    ends: Indices
    """(components, at least 2): each one's detectors in rising order, and then the boundary."""
    flips: Indices
    """(components, words): its observables."""
    standings: Indices
    """(components,): all `SETTLED`, except in a window."""
    probabilities: Floats
    """(mechanisms,). No two mechanisms have the same symptoms."""
    components: Indices
    """(mechanisms, most components): components, then `NO_COMPONENT`."""
    bases: Indices
    """(detectors,), usually one for each basis. Basis 0 holds all that is not connected to an observable."""

    @property
    def masks(self) -> Indices:
        """(components,): each one's class."""
        return class_of(self.flips)

    @property
    def checks(self) -> csr_array:
        """(detectors, components)."""
        components, places = np.nonzero(self.ends != self.detectors)
        entries = np.ones(len(places), np.int32), (self.ends[components, places], components)
        return csr_array(entries, (self.detectors, len(self.ends)))


def component_model(mechanisms: Mechanisms, detectors: int, observables: int) -> ComponentModel:
    """Every component must flip a detector."""
    sizes = mechanisms.detector_counts
    ends = np.full((len(sizes), sizes.max(initial=2)), detectors, np.int32)
    ends[np.arange(ends.shape[1]) < sizes[:, None]] = mechanisms.detectors
    keys, first, numbers = np.unique(symptom_keys(mechanisms, detectors), return_index=True, return_inverse=True)
    counts = mechanisms.component_counts
    components = np.full((len(counts), counts.max(initial=1)), NO_COMPONENT, np.int32)
    components[np.arange(components.shape[1]) < counts[:, None]] = numbers
    _rejoin(components, keys)
    probabilities, components, _ = merged(mechanisms.probabilities, components, keys)
    standings = np.full(len(first), SETTLED, np.int8)
    model = ComponentModel(
        detectors,
        observables,
        ends[first],
        mechanisms.flips[first],
        standings,
        probabilities,
        components,
        np.zeros(0, np.int64),
    )
    model = without_unused_components(model)[0]
    return model._replace(bases=_bases(model))


def without_unused_components(model: ComponentModel) -> tuple[ComponentModel, Indices]:
    """Also returns the former numbers of the components that stay."""
    used = np.zeros(len(model.ends), bool)
    used[model.components[model.components != NO_COMPONENT]] = True
    renumbered = np.append(np.cumsum(used) - 1, NO_COMPONENT).astype(np.int32)
    kept = model._replace(
        ends=model.ends[used],
        flips=model.flips[used],
        standings=model.standings[used],
        components=renumbered[model.components],
    )
    return kept, np.flatnonzero(used)


def mechanisms_with(model: ComponentModel, errors: Mechanisms) -> Indices:
    """For errors of one component each: the mechanism that has the same symptoms, or -1."""
    known = np.bitwise_xor.reduce(np.append(component_keys(model), np.uint64(0))[model.components], axis=1)
    return places_of(symptom_keys(errors, model.detectors), known)


def component_keys(model: ComponentModel) -> Indices:
    """A hash of each component, under which the key of a sum is the XOR of the keys."""
    return np.asarray(np.bitwise_xor.reduce(keys_of(model.detectors)[model.ends], axis=1) ^ model.masks)


def symptom_keys(mechanisms: Mechanisms, detectors: int) -> Indices:
    of_detectors = xor_by_owner(keys_of(detectors)[mechanisms.detectors], mechanisms.detector_counts)
    return of_detectors ^ class_of(mechanisms.flips)


def _rejoin(components: Indices, keys: Indices) -> None:
    """Where two components of a mechanism add up to a component of the model, put that in their place.

    stim splits an edge near the boundary into two boundary edges whenever one noise channel has both.
    """
    for first, second in combinations(range(components.shape[1]), 2):
        rows = np.flatnonzero((components[:, first] != NO_COMPONENT) & (components[:, second] != NO_COMPONENT))
        sums = keys[components[rows, first]] ^ keys[components[rows, second]]
        joint = np.searchsorted(keys, sums).clip(max=len(keys) - 1)
        found = keys[joint] == sums
        components[rows[found], first] = joint[found]
        components[rows[found], second] = NO_COMPONENT


def merged(probabilities: Floats, components: Indices, keys: Indices) -> tuple[Floats, Indices, Indices]:
    """One mechanism for each set of symptoms. It takes the fewest components on offer, and of those the likeliest.

    Also returns each former mechanism's new number, which is -1 if it has no symptoms.
    """
    symptoms = np.bitwise_xor.reduce(np.append(keys, np.uint64(0))[components], axis=1)
    order = np.lexsort((-probabilities, (components != NO_COMPONENT).sum(axis=1), symptoms))
    order = order[symptoms[order] != 0]
    numbers = np.full(len(symptoms), -1)
    _, starts, numbers[order] = np.unique(symptoms[order], return_index=True, return_inverse=True)
    # An odd number of them must strike.
    odd = -np.expm1(np.bincount(numbers[order], np.log1p(-2 * np.minimum(probabilities[order], 0.5 - 1e-16)))) / 2
    return odd, -np.sort(-components[order[starts]], axis=1), numbers


def extents_of(model: ComponentModel) -> tuple[Indices, Indices]:
    """The first and the last detector of each component."""
    return model.ends[:, 0], np.where(model.ends == model.detectors, 0, model.ends).max(axis=1)


def clusters_of(model: ComponentModel) -> Indices:
    """(detectors,): the lowest detector that components connect each to."""
    components, places = np.nonzero(model.ends[:, 1:] != model.detectors)
    return traverse(
        model.detectors, np.stack([model.ends[components, 0], model.ends[components, places + 1]], axis=1)
    ).roots


def _bases(model: ComponentModel) -> Indices:
    """Ordered by the observables in them, so that the order of the detectors has no say."""
    clusters = clusters_of(model)
    observables = np.zeros(model.detectors + 1, np.uint64)  # the spare one keeps a basis 0, even if empty
    np.bitwise_or.at(observables, clusters[model.ends[:, 0]], model.masks)
    return np.unique(observables, return_inverse=True)[1][clusters]


def errors_of(model: ComponentModel) -> list[Error]:
    detectors = [tuple(end for end in ends if end != model.detectors) for ends in model.ends.tolist()]
    known = list(zip(detectors, as_integers(model.flips), strict=True))
    mechanisms = zip(model.probabilities.tolist(), model.components.tolist(), strict=True)
    return [
        (probability, [known[component] for component in components if component != NO_COMPONENT])
        for probability, components in mechanisms
    ]
