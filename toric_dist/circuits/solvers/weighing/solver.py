"""What the matching solver and the ensemble share: they propose logical cycles, and a scorer weighs them."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.solution import Solution, in_sequence
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.network import Scorer, control
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Flags, Indices


class Round(NamedTuple):
    """A closer look at some shots."""

    shots: Indices
    blocks: list[Proposals]
    adopted: Flags | None = None
    """Of those shots, the ones whose earlier correction gives way. By default all do."""
    unfamiliar: Flags | None = None
    """Of those shots, the ones that the control weighs, whatever the scorer."""

    def by_block(self) -> list[tuple[Indices, Proposals]]:
        stops = np.cumsum([len(block.classes) for block in self.blocks], dtype=int)
        return list(zip(np.split(self.shots, stops), self.blocks, strict=False))


class Search(NamedTuple):
    """Its corrections are in the solver's own numbers."""

    first: Solution
    """Before any round. Its flip probabilities bound those of the classes that no round finds."""
    rounds: list[Round]
    result: Solution


class WeighingSolver(Solver):
    def __init__(self, model: ComponentModel, order: Indices, scorer: Scorer) -> None:
        """The solver's component k is the model's `order[k]`."""
        self._observables = model.observables
        self._order = order
        self._flips = model.flips[order]
        self._scorer = scorer

    def solve(self, shots: Shots) -> Solution:
        result = self.search(shots).result
        return result._replace(correction=self._order[result.correction])

    def search(self, shots: Shots) -> Search:
        raise NotImplementedError

    def weighed(self, search: Search, round_: Round, scorer: Scorer) -> Search:
        """With one more round."""
        result = search.result
        if round_.blocks:
            by_control = np.zeros(len(result.flips), bool)
            by_control[round_.shots] = False if round_.unfamiliar is None else round_.unfamiliar
            later = []
            for own, block in round_.by_block():
                is_unfamiliar = by_control[own[block.logicals["shot"]]]
                values = (
                    control(block) if is_unfamiliar.all() else np.where(is_unfamiliar, control(block), scorer(block))
                )
                later.append(choose(block, values, self._flips, search.first.flip_probabilities[own]))
            result = result.overruled(round_.shots, in_sequence(later), round_.adopted)
        return Search(search.first, [*search.rounds, round_], result)
