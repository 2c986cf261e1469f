"""The lightest logical operator, found by forcing the question: an observable becomes one more check, and fires."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import CUT, NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.proposer import Effort, EnsembleProposer
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.words import word_of

_MOST_OBSERVABLES = 12  # that are tried
_EFFORT = Effort(members=16, rounds=12, floor=-12.0)


class Distance(NamedTuple):
    """Of the lightest operator that was found, so a lighter one may exist."""

    weight: float
    faults: int


_UNBOUNDED = Distance(weight=200.0, faults=40)  # where no sum of components changes the class unseen


def distance_of(model: ComponentModel) -> Distance:
    """A window's open end is taken to be closed. Without observables, a few single components stand in for them."""
    is_listed = model.components != NO_COMPONENT
    rates = np.bincount(
        model.components[is_listed], np.repeat(model.probabilities, is_listed.sum(axis=1)), len(model.ends)
    )
    usable = (model.bases[model.ends[:, 0]] > 0) & (model.standings != CUT)
    ends, masks, rates = model.ends[usable], model.masks[usable], rates[usable].clip(max=0.5)
    if not model.observables:
        stand_ins = masks[:: len(masks) // _MOST_OBSERVABLES + 1]
        stand_ins[:] = 1 << np.arange(len(stand_ins))
    present = int(np.bitwise_or.reduce(masks))
    bits = [bit for bit in range(64) if present >> bit & 1][:_MOST_OBSERVABLES]
    found = (_lightest(ends, rates, masks >> np.uint64(bit) & np.uint64(1), model.detectors) for bit in bits)
    return min(filter(None, found), default=_UNBOUNDED)


def _lightest(ends: Indices, rates: Floats, flips: Indices, observable: int) -> Distance | None:
    """`observable` is the node of the boundary in `ends`, which moves up by one."""
    boundary = observable + 1
    ends = np.where(ends == observable, boundary, ends)
    ends = np.sort(np.column_stack([ends, np.where(flips, observable, boundary)]), axis=1)
    count = len(ends)
    forced = ComponentModel(
        detectors=boundary,
        observables=1,
        ends=ends,
        flips=np.zeros((count, 1), np.uint64),
        standings=np.zeros(count, np.int8),
        probabilities=rates,
        components=np.arange(count)[:, None],
        bases=np.ones(boundary, np.int64),
    )
    graph = hypergraph_of(forced)
    shot = Shots.plain(word_of(np.array([observable]), boundary))
    [(proposals, _)] = EnsembleProposer(graph, [_EFFORT])(shot, np.arange(1), _EFFORT)
    operator = graph.components[proposals.corrections]
    if np.flatnonzero(np.bincount(ends[operator].ravel(), minlength=boundary)[:boundary] % 2).tolist() != [observable]:
        return None
    return Distance(float(np.log(1 / rates[operator] - 1).sum()), len(operator))
