"""Split errors into parts, and tell whether matching suits them. A model's own `^` is only a suggestion."""

import math
from collections import defaultdict

import numpy as np

from toric_dist.circuits.errors.bases import observed_detectors, split_by_basis
from toric_dist.circuits.errors.mechanisms import Error, Mechanisms, Part, from_errors, joined, summed, to_errors
from toric_dist.circuits.errors.parts import NO_PART, PartModel, part_model
from toric_dist.support.arrays import Flags

_MOST_DETECTORS = 12  # in a part that is split; the search is exponential in them
_MOST_MISFITS = 0.1  # of the chance of all errors
_HARDLY_EVER = 0.1
_TINY = 24  # errors. With any of several parts, whole errors are weighed, which is nearly exact.
_FEW = 200  # errors. Two layers would save no time, and whole errors are weighed exactly.


def decomposed(mechanisms: Mechanisms, detectors: int) -> tuple[PartModel, bool]:
    """The model, and whether its parts are edges that matching does well on. Every error must flip a detector."""
    suggested = _with_sound_parts(mechanisms)
    if model := _matchable(suggested, detectors):
        return model, True
    whole = summed(mechanisms)
    observed = observed_detectors(whole, detectors)
    by_basis = split_by_basis(whole, observed)
    for attempt in (by_basis, suggested):
        if attempt.words == 1 and (edges := as_edges(attempt)) and (model := _matchable(edges, detectors)):
            return model, True
    model = part_model(by_basis, detectors)
    if len(model.chances) <= _FEW or model.chances[_is_welded(model)].sum() > _MOST_MISFITS * model.chances.sum():
        model = part_model(whole, detectors)
        observed[:] = True
    return model._replace(layers=observed.astype(np.int64)), False


def _with_sound_parts(mechanisms: Mechanisms) -> Mechanisms:
    """An error whose parts overlap, or have no detector, becomes their sum."""
    whole = summed(mechanisms)
    owners = mechanisms.part_owners
    is_sound = np.bincount(owners, mechanisms.detector_counts, len(whole.chances)) == whole.detector_counts
    is_sound[owners[mechanisms.detector_counts == 0]] = False
    return mechanisms if is_sound.all() else joined([mechanisms.take(is_sound), whole.take(~is_sound)])


def _matchable(mechanisms: Mechanisms, detectors: int) -> PartModel | None:
    """Few errors may be `knotted`, with two edges in one layer, since matching takes those for two errors.

    And few may be `welded`, as under noise that is nearly all Y, since a piece changes one layer at a time.
    """
    if mechanisms.detector_counts.max(initial=0) > 2 or mechanisms.words > 1:
        return None
    model = part_model(mechanisms, detectors)
    if len(model.chances) <= _TINY and (model.parts[:, 1:] != NO_PART).any():
        return None
    layers = np.sort(np.where(model.parts == NO_PART, 0, model.layers[model.ends[model.parts, 0]]), axis=1)
    is_knotted = ((layers[:, 1:] == layers[:, :-1]) & (layers[:, 1:] > 0)).any(axis=1)
    is_matched = layers[:, -1] > 0
    misfits = model.chances[is_knotted | (is_matched & _is_welded(model))].sum()
    return model if misfits <= _MOST_MISFITS * model.chances[is_matched].sum() else None


def _is_welded(model: PartModel) -> Flags:
    """(mechanisms,): whether it has several parts, and none of them ever strikes alone, or hardly ever."""
    is_lone = (model.parts != NO_PART).sum(axis=1) == 1
    lone_chances = np.bincount(model.parts[is_lone, 0], model.chances[is_lone], len(model.ends) + 1)
    return np.asarray(lone_chances[model.parts].max(axis=1) < _HARDLY_EVER * model.chances)


def as_edges(mechanisms: Mechanisms) -> Mechanisms | None:
    """With every larger part as a sum of the model's edges; None if one is no such sum."""
    errors = to_errors(mechanisms)
    edges = _Edges(errors)
    split: list[Error] = []
    for chance, parts in errors:
        covers = [[part] if len(part[0]) <= 2 else edges.cover(part) for part in parts]
        if not all(covers):
            return None
        split.append((chance, [edge for cover in covers for edge in cover]))
    return from_errors(split, mechanisms.words)


class _Edges:
    """The parts of one or two detectors, with their chances."""

    def __init__(self, errors: list[Error]) -> None:
        self._from: dict[int, dict[Part, float]] = defaultdict(lambda: defaultdict(float))
        for chance, parts in errors:
            for part in parts:
                if len(part[0]) <= 2:
                    self._from[part[0][0]][part] += chance

    def cover(self, part: Part) -> list[Part]:
        """The likeliest edges that add up to `part` and share no detector; none if there are no such."""
        return self._cheapest(*part)[1] if len(part[0]) <= _MOST_DETECTORS else []

    def _cheapest(self, detectors: tuple[int, ...], mask: int) -> tuple[float, list[Part]]:
        if not detectors:
            return (math.inf if mask else 0.0), []
        best: tuple[float, list[Part]] = (math.inf, [])
        for edge, chance in self._from[detectors[0]].items():
            if edge[0][-1] in detectors:
                cost, rest = self._cheapest(tuple(each for each in detectors if each not in edge[0]), mask ^ edge[1])
                cost -= math.log(min(chance, 0.5))
                if cost < best[0]:
                    best = (cost, [edge, *rest])
        return best
