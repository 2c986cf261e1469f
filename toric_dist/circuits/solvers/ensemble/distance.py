"""The lightest logical operator, found by forcing the question: an observable becomes one more check, and fires."""

from collections.abc import Iterator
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
    operators = (Forcing(ends, rates, masks >> np.uint64(bit) & np.uint64(1), model.detectors)() for bit in bits)
    found = (Distance(float(np.log(1 / rates[own] - 1).sum()), len(own)) for each in operators for own in each)
    return min(found, default=_UNBOUNDED)


class Forcing:
    """Finds light sums of components that flip no detector, and an odd number of which have `flips`."""

    def __init__(self, ends: Indices, rates: Floats, flips: Indices, detectors: int) -> None:
        """The boundary's node in `ends` becomes the observable, and the boundary moves up by one."""
        self._boundary = boundary = detectors + 1
        ends = np.where(ends == detectors, boundary, ends)
        self._ends = np.sort(np.column_stack([ends, np.where(flips, detectors, boundary)]), axis=1)
        count = len(ends)
        forced = ComponentModel(
            detectors=boundary,
            observables=1,
            ends=self._ends,
            flips=np.zeros((count, 1), np.uint64),
            standings=np.zeros(count, np.int8),
            probabilities=rates,
            components=np.arange(count)[:, None],
            bases=np.ones(boundary, np.int64),
        )
        self._graph = hypergraph_of(forced)
        self._proposer = EnsembleProposer(self._graph, [_EFFORT])

    def __call__(self, through: Indices | None = None) -> Iterator[Indices]:
        """One anywhere, or one that starts from each of these components. A search that fails gives none."""
        starts = np.zeros((1, 0), np.int64) if through is None else through[:, None]
        events = np.vstack([self._lit_by(own) for own in starts])
        blocks = (block for block, _ in self._proposer(Shots.plain(events), np.arange(len(starts)), _EFFORT))
        corrections = (own for block in blocks for own in np.split(block.corrections, block.starts[1:-1]))
        for start, correction in zip(starts, corrections, strict=True):
            operator = np.setxor1d(start, self._graph.components[correction])
            if not self._lit_by(operator).any():
                yield operator

    def _lit_by(self, components: Indices) -> Indices:
        """With the observable toggled."""
        nodes = self._ends[components].ravel()
        return word_of(np.append(nodes[nodes != self._boundary], self._boundary - 1), self._boundary)
