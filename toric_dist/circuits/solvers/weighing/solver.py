"""What the matching solver and the ensemble share: they propose logical cycles, and a valuer weighs them."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.result import Result, in_sequence
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.network import Valuer
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Flags, Indices


class Round(NamedTuple):
    """A closer look at some shots."""

    shots: Indices
    blocks: list[Proposals]
    adopted: Flags | None = None
    """Of those shots, the ones whose earlier correction gives way. By default all do."""

    def by_block(self) -> list[tuple[Indices, Proposals]]:
        stops = np.cumsum([len(block.classes) for block in self.blocks], dtype=int)
        return list(zip(np.split(self.shots, stops), self.blocks, strict=False))


class Search(NamedTuple):
    """Its corrections are in the solver's own numbers."""

    first: Result
    """Before any round. Its flip probabilities bound those of the classes that no round finds."""
    rounds: list[Round]
    result: Result


class WeighingSolver(Solver):
    def __init__(self, model: ComponentModel, order: Indices, valuer: Valuer) -> None:
        """The solver's component k is the model's `order[k]`."""
        self._observables = model.observables
        self._order = order
        self._flips = model.flips[order]
        self._valuer = valuer

    def solve(self, shots: Shots, *, in_full: bool = False) -> Result:
        result = self.search(shots, in_full=in_full).result
        return result._replace(correction=self._order[result.correction])

    def search(self, shots: Shots, *, in_full: bool = False) -> Search:
        raise NotImplementedError

    def weighed(self, search: Search, round_: Round, valuer: Valuer) -> Search:
        """With one more round."""
        result = search.result
        if round_.blocks:
            bounds = search.first.flip_probabilities
            later = [choose(block, valuer(block), self._flips, bounds[own]) for own, block in round_.by_block()]
            result = result.overruled(round_.shots, in_sequence(later), round_.adopted)
        return Search(search.first, [*search.rounds, round_], result)
