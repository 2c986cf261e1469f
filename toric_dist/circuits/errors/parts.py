"""Mechanisms as sums of distinct parts, with equal mechanisms merged. An edge is a part of one or two detectors."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.mechanisms import Error, Mechanisms, as_integers
from toric_dist.circuits.errors.traversal import traverse
from toric_dist.circuits.errors.words import class_of, keys_of, xor_by_owner
from toric_dist.support.arrays import Floats, Indices

NO_PART = -1
SETTLED, NEAR, FAR, CUT = range(4)
"""A part's standing in a window: this window decides it, a later one does, or it leads out of the window."""


class PartModel(NamedTuple):
    """The node after the last detector is the boundary."""

    detectors: int
    ends: Indices
    """(parts, at least 2): each one's detectors in rising order, and then the boundary."""
    flips: Indices
    """(parts, words): its observables."""
    standings: Indices
    """(parts,): all `SETTLED`, except in a window."""
    chances: Floats
    """(mechanisms,). No two mechanisms have the same symptoms."""
    parts: Indices
    """(mechanisms, most parts): parts, then `NO_PART`."""
    layers: Indices
    """(detectors,), usually one for each basis. Layer 0 holds all that is not connected to an observable."""

    @property
    def masks(self) -> Indices:
        """(parts,): each one's class."""
        return class_of(self.flips)


def part_model(mechanisms: Mechanisms, detectors: int) -> PartModel:
    """Every part must flip a detector."""
    sizes = mechanisms.detector_counts
    ends = np.full((len(sizes), sizes.max(initial=2)), detectors, np.int32)
    ends[np.arange(ends.shape[1]) < sizes[:, None]] = mechanisms.detectors
    keys, first, numbers = np.unique(_keys(mechanisms, detectors), return_index=True, return_inverse=True)
    counts = mechanisms.part_counts
    parts = np.full((len(counts), counts.max(initial=1)), NO_PART, np.int32)
    parts[np.arange(parts.shape[1]) < counts[:, None]] = numbers
    _rejoin(parts, keys)
    chances, parts = merged(mechanisms.chances, parts, keys)
    standings = np.full(len(first), SETTLED, np.int8)
    model = PartModel(detectors, ends[first], mechanisms.flips[first], standings, chances, parts, np.zeros(0, np.int64))
    model = without_unused_parts(model)[0]
    return model._replace(layers=_layers(model))


def without_unused_parts(model: PartModel) -> tuple[PartModel, Indices]:
    """Also returns the former numbers of the parts that stay."""
    used = np.zeros(len(model.ends), bool)
    used[model.parts[model.parts != NO_PART]] = True
    renumbered = np.append(np.cumsum(used) - 1, NO_PART).astype(np.int32)
    kept = model._replace(
        ends=model.ends[used], flips=model.flips[used], standings=model.standings[used], parts=renumbered[model.parts]
    )
    return kept, np.flatnonzero(used)


class PartFinder:
    """Finds the parts of the model's mechanism that has given symptoms. All are `NO_PART` if there is none."""

    def __init__(self, model: PartModel) -> None:
        known = np.bitwise_xor.reduce(np.append(part_keys(model), np.uint64(0))[model.parts], axis=1)
        order = np.argsort(known)
        self._detectors = model.detectors
        self._detector_keys = keys_of(model.detectors)
        self._known = np.append(known[order], np.uint64(0))
        self._parts = np.pad(model.parts[order], ((0, 1), (0, 0)), constant_values=NO_PART)

    def parts_of(self, detectors: Indices, classes: Indices) -> Indices:
        """`detectors` is (errors, most detectors), padded with negative numbers."""
        keys = self._detector_keys[detectors.clip(-1, self._detectors)]
        return self._find(np.bitwise_xor.reduce(keys, axis=1) ^ classes)

    def parts_of_mechanisms(self, mechanisms: Mechanisms) -> Indices:
        return self._find(xor_by_owner(_keys(mechanisms, self._detectors), mechanisms.part_counts))

    def _find(self, keys: Indices) -> Indices:
        rows = np.searchsorted(self._known[:-1], keys)
        return np.where((self._known[rows] == keys)[:, None], self._parts[rows], NO_PART)


def part_keys(model: PartModel) -> Indices:
    """A hash of each part, under which the key of a sum is the XOR of the keys."""
    return np.asarray(np.bitwise_xor.reduce(keys_of(model.detectors)[model.ends], axis=1) ^ model.masks)


def _keys(mechanisms: Mechanisms, detectors: int) -> Indices:
    of_detectors = xor_by_owner(keys_of(detectors)[mechanisms.detectors], mechanisms.detector_counts)
    return of_detectors ^ class_of(mechanisms.flips)


def _rejoin(parts: Indices, keys: Indices) -> None:
    """Where two parts of a mechanism add up to a part of the model, put that in their place.

    stim splits an edge near the boundary into two boundary edges whenever one noise channel has both.
    """
    for first, second in combinations(range(parts.shape[1]), 2):
        rows = np.flatnonzero((parts[:, first] != NO_PART) & (parts[:, second] != NO_PART))
        sums = keys[parts[rows, first]] ^ keys[parts[rows, second]]
        joint = np.searchsorted(keys, sums).clip(max=len(keys) - 1)
        found = keys[joint] == sums
        parts[rows[found], first] = joint[found]
        parts[rows[found], second] = NO_PART


def merged(chances: Floats, parts: Indices, keys: Indices) -> tuple[Floats, Indices]:
    """One mechanism for each set of symptoms. It takes the fewest parts on offer, and of those the likeliest."""
    symptoms = np.bitwise_xor.reduce(np.append(keys, np.uint64(0))[parts], axis=1)
    order = np.lexsort((-chances, (parts != NO_PART).sum(axis=1), symptoms))
    order = order[symptoms[order] != 0]
    starts = np.unique(symptoms[order], return_index=True)[1]
    if not len(order):
        return chances[order], parts[order]
    # An odd number of them must strike. 1 - 2p would round the smallest chances away, so those are added instead.
    odd = (1 - np.multiply.reduceat(1 - 2 * chances[order], starts)) / 2
    added = np.add.reduceat(chances[order], starts)
    return np.where(added < 1e-9, added, odd), -np.sort(-parts[order[starts]], axis=1)


def extents_of(model: PartModel) -> tuple[Indices, Indices]:
    """The first and the last detector of each part."""
    return model.ends[:, 0], np.where(model.ends == model.detectors, 0, model.ends).max(axis=1)


def components_of(model: PartModel) -> Indices:
    """(detectors,): the lowest detector that parts connect each to."""
    parts, places = np.nonzero(model.ends[:, 1:] != model.detectors)
    return traverse(model.detectors, np.stack([model.ends[parts, 0], model.ends[parts, places + 1]], axis=1)).roots


def _layers(model: PartModel) -> Indices:
    """Ordered by the observables in them, so that the order of the detectors has no say."""
    components = components_of(model)
    observables = np.zeros(model.detectors + 1, np.uint64)  # the spare one keeps a layer 0, even if empty
    np.bitwise_or.at(observables, components[model.ends[:, 0]], model.masks)
    return np.unique(observables, return_inverse=True)[1][components]


def errors_of(model: PartModel) -> list[Error]:
    detectors = [tuple(end for end in ends if end != model.detectors) for ends in model.ends.tolist()]
    known = list(zip(detectors, as_integers(model.flips), strict=True))
    mechanisms = zip(model.chances.tolist(), model.parts.tolist(), strict=True)
    return [(chance, [known[part] for part in parts if part != NO_PART]) for chance, parts in mechanisms]
