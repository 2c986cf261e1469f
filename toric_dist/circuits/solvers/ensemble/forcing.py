"""Light logical operators, found by forcing the question: an observable becomes one more check, and fires."""

import math
from collections.abc import Iterator

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.ensemble.degeneracy import short_cycles_in
from toric_dist.circuits.solvers.ensemble.forecast import fitted_forecaster
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.listed import listed_in
from toric_dist.circuits.solvers.ensemble.proposer import EnsembleProposer
from toric_dist.circuits.solvers.ensemble.search import Strategy
from toric_dist.circuits.solvers.ensemble.tuning import fitted_tuning
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.words import word_of

_WIDE = {"region": math.inf, "leg_floor": 9.0, "rounds": 16.0, "noise": 0.5}
"""Nothing shows where an operator lies. Beliefs need a round for each of its components, whose noise adds up."""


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
        self._graph = graph = hypergraph_of(forced)
        tuning, one_leg = fitted_tuning()._replace(**_WIDE), np.array([-math.inf])
        tables = short_cycles_in(graph, forced, most_pairs=0), listed_in(graph)
        self._proposer = EnsembleProposer(graph, Strategy(tuning, NO_GUIDE, fitted_forecaster(), one_leg, *tables))

    def __call__(self, through: Indices | None = None) -> Iterator[Indices]:
        """One anywhere, or one that starts from each of these components. A search that fails gives none."""
        starts = np.zeros((1, 0), np.int64) if through is None else through[:, None]
        events = np.vstack([self._lit_by(own) for own in starts])
        blocks = (block for block, _ in self._proposer(Shots.plain(events)))
        corrections = (own for block in blocks for own in np.split(block.corrections, block.starts[1:-1]))
        for start, correction in zip(starts, corrections, strict=True):
            operator = np.setxor1d(start, self._graph.components[correction])
            if not self._lit_by(operator).any():
                yield operator

    def _lit_by(self, components: Indices) -> Indices:
        """With the observable toggled."""
        nodes = self._ends[components].ravel()
        return word_of(np.append(nodes[nodes != self._boundary], self._boundary - 1), self._boundary)
