"""A model's lightest logical operators, as far as a few tenths of a second find them."""

import itertools
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import CUT, NO_COMPONENT, ComponentModel
from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.solvers.ensemble.operators import AT_ONCE, Variants, costs_of, searched
from toric_dist.support.arrays import Indices

_MOST_OBSERVABLES = 12  # that are told apart
_WORK, _OVERHEAD = 400_000, 1500  # edges of the Tanner graph: for all searches, and for each beside its own
_MOST_PAIRS = 1e6  # of components that share a detector, for variants
_THOROUGH = 0.1  # searches, for each component that one might start from
_VARIANTS = 8  # for each component


class Distance(NamedTuple):
    """Of the lightest operator that was found, so a lighter one may exist."""

    weight: float
    faults: int


class Lightest(NamedTuple):
    distance: Distance
    operators: Indices
    """(operators, components), each row filled up with `NONE`."""
    is_thorough: bool
    """Whether it is telling that an operator is not among them."""
    is_typical: bool
    """Whether they are spread out. If they crowd into one weak place, the distance says little of the rest."""


UNBOUNDED = Distance(weight=200.0, faults=40)
_NOTHING = Lightest(UNBOUNDED, np.zeros((0, 1), np.int32), is_thorough=True, is_typical=True)


def lightest_of(model: ComponentModel) -> Lightest:
    """A window's open end is taken to be closed."""
    is_listed = model.components != NO_COMPONENT
    totals = np.bincount(
        model.components[is_listed], np.repeat(model.probabilities, is_listed.sum(axis=1)), len(model.ends)
    )
    usable = np.flatnonzero((model.bases[model.ends[:, 0]] > 0) & (model.standings != CUT))
    rates, masks = totals[usable].astype(float).clip(max=0.5), _few_observables(model.masks[usable], model.observables)
    own = model._replace(ends=model.ends[usable], flips=masks[:, None], probabilities=rates)
    searches = _WORK // (own.checks.nnz + _OVERHEAD)
    turns = 2 + min(searches, _MOST_OBSERVABLES - 1) + searches // AT_ONCE
    batches = itertools.islice(searched(own, np.random.default_rng(0)), turns)
    if not (found := [operator for batch in batches for operator in batch]):
        return _NOTHING
    rows = Variants(own, costs_of(rates), _MOST_PAIRS)(found, _VARIANTS * len(rates))
    weights = np.append(np.log(1 / rates - 1), 0)[rows].sum(axis=1)
    distance = Distance(float(weights.min()), int((rows[weights.argmin()] != NONE).sum()))
    return Lightest(
        distance,
        operators=np.append(usable, NONE).astype(np.int32)[rows],
        is_thorough=bool(searches >= _THOROUGH * (np.count_nonzero(masks) if model.observables else len(masks))),
        is_typical=_are_spread(own, rows[rows != NONE]),
    )


def _are_spread(model: ComponentModel, components: Indices) -> bool:
    """Whether they touch half as many detectors as they would at random."""
    ends, detectors = model.ends[components], len(np.setdiff1d(model.ends, model.detectors))
    touched = ends[ends != model.detectors]
    return bool(2 * len(np.unique(touched)) >= -detectors * np.expm1(-len(touched) / detectors))


def _few_observables(masks: Indices, observables: int) -> Indices:
    """Further ones are added to the first. If there are none, single components stand in for them."""
    few = np.zeros(len(masks), np.uint64)
    for shift in range(0, 64, _MOST_OBSERVABLES):
        few ^= masks.astype(np.uint64) >> np.uint64(shift) & np.uint64((1 << _MOST_OBSERVABLES) - 1)
    if not observables:
        stand_ins = few[:: len(few) // _MOST_OBSERVABLES + 1]
        stand_ins[:] = 1 << np.arange(len(stand_ins))
    return few
