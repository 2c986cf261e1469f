"""Split errors into components, and tell whether matching suits them. A model's own `^` is only a suggestion."""

import math
from collections import defaultdict

import numpy as np

from toric_dist.circuits.model.bases import observed_detectors, split_by_basis
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel, component_model
from toric_dist.circuits.model.mechanisms import Component, Error, Mechanisms, from_errors, joined, summed, to_errors
from toric_dist.support.arrays import Flags

_MOST_DETECTORS = 12  # in a component that is split; the search is exponential in them
_MOST_MISFITS = 0.1  # of the probability of all errors
_HARDLY_EVER = 0.1
_MOST_MATCHED = 64  # observables
_MATCHABLE = "its errors are edges, nearly all with at most one in each basis"
_TINY = 24  # errors. With any of several components, whole errors are weighed, which is nearly exact.
_FEW = 200  # errors. Two bases would save no time, and whole errors are weighed exactly.


def decomposed(
    mechanisms: Mechanisms, detectors: int, observables: int, may_match: bool
) -> tuple[ComponentModel, bool, str]:
    """The model, whether its components are edges that matching does well on, and why. Each error has a detector."""
    suggested = _with_sound_components(mechanisms)
    if may_match and observables and (model := _matchable(suggested, detectors, observables)):
        return model, True, _MATCHABLE
    whole = summed(mechanisms)
    largest = whole.detector_counts.max(initial=0)
    if may_match and not observables and largest <= 2:
        return component_model(whole, detectors, observables), True, "no error flips more than two detectors"
    observed = observed_detectors(whole, detectors)
    by_basis = split_by_basis(whole, observed)
    reason = f"errors flip up to {largest} detectors, and matching cannot weigh them as edges"
    if observables > _MOST_MATCHED:
        reason = f"matching follows at most {_MOST_MATCHED} observables"
    for attempt in (by_basis, suggested) if may_match and 0 < observables <= _MOST_MATCHED else ():
        if (edges := as_edges(attempt)) and (model := _matchable(edges, detectors, observables)):
            return model, True, _MATCHABLE
    model = component_model(by_basis, detectors, observables)
    misfits = model.probabilities[_is_welded(model)].sum()
    if len(model.probabilities) <= _FEW or misfits > _MOST_MISFITS * model.probabilities.sum() or not may_match:
        model = component_model(whole, detectors, observables)
        observed[:] = True
    return model._replace(bases=observed.astype(np.int64)), False, reason


def _with_sound_components(mechanisms: Mechanisms) -> Mechanisms:
    """An error whose components overlap, or have no detector, becomes their sum."""
    whole = summed(mechanisms)
    owners = mechanisms.component_owners
    is_sound = np.bincount(owners, mechanisms.detector_counts, len(whole.probabilities)) == whole.detector_counts
    is_sound[owners[mechanisms.detector_counts == 0]] = False
    return mechanisms if is_sound.all() else joined([mechanisms.take(is_sound), whole.take(~is_sound)])


def _matchable(mechanisms: Mechanisms, detectors: int, observables: int) -> ComponentModel | None:
    """Few errors may be `knotted`, with two edges in one basis, since matching takes those for two errors.

    And few may be `welded`, as under noise that is nearly all Y, since a logical cycle changes one basis at a time.
    """
    if mechanisms.detector_counts.max(initial=0) > 2 or mechanisms.words > 1:
        return None
    model = component_model(mechanisms, detectors, observables)
    if len(model.probabilities) <= _TINY and (model.components[:, 1:] != NO_COMPONENT).any():
        return None
    bases = np.sort(np.where(model.components == NO_COMPONENT, 0, model.bases[model.ends[model.components, 0]]), axis=1)
    is_knotted = ((bases[:, 1:] == bases[:, :-1]) & (bases[:, 1:] > 0)).any(axis=1)
    is_matched = bases[:, -1] > 0
    misfits = model.probabilities[is_knotted | (is_matched & _is_welded(model))].sum()
    return model if misfits <= _MOST_MISFITS * model.probabilities[is_matched].sum() else None


def _is_welded(model: ComponentModel) -> Flags:
    """(mechanisms,): whether it has several components, and none of them ever strikes alone, or hardly ever."""
    is_lone = (model.components != NO_COMPONENT).sum(axis=1) == 1
    lone_probabilities = np.bincount(model.components[is_lone, 0], model.probabilities[is_lone], len(model.ends) + 1)
    return np.asarray(lone_probabilities[model.components].max(axis=1) < _HARDLY_EVER * model.probabilities)


def as_edges(mechanisms: Mechanisms) -> Mechanisms | None:
    """With every larger component as a sum of the model's edges; None if one is no such sum."""
    errors = to_errors(mechanisms)
    edges = _Edges(errors)
    split: list[Error] = []
    for probability, components in errors:
        covers = [[component] if len(component[0]) <= 2 else edges.cover(component) for component in components]
        if not all(covers):
            return None
        split.append((probability, [edge for cover in covers for edge in cover]))
    return from_errors(split, mechanisms.words)


class _Edges:
    """The components of one or two detectors, with their probabilities."""

    def __init__(self, errors: list[Error]) -> None:
        self._from: dict[int, dict[Component, float]] = defaultdict(lambda: defaultdict(float))
        for probability, components in errors:
            for component in components:
                if len(component[0]) <= 2:
                    self._from[component[0][0]][component] += probability

    def cover(self, component: Component) -> list[Component]:
        """The likeliest edges that add up to `component` and share no detector; none if there are no such."""
        return self._cheapest(*component)[1] if len(component[0]) <= _MOST_DETECTORS else []

    def _cheapest(self, detectors: tuple[int, ...], mask: int) -> tuple[float, list[Component]]:
        if not detectors:
            return (math.inf if mask else 0.0), []
        best: tuple[float, list[Component]] = (math.inf, [])
        for edge, probability in self._from[detectors[0]].items():
            if edge[0][-1] in detectors:
                cost, rest = self._cheapest(tuple(each for each in detectors if each not in edge[0]), mask ^ edge[1])
                cost -= math.log(min(probability, 0.5))
                if cost < best[0]:
                    best = (cost, [edge, *rest])
        return best
