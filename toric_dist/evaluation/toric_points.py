"""Points on the toric code with perfect measurements."""

from dataclasses import dataclass

import numpy as np

from toric_dist.evaluation.points import Guesser, Guesses, Point
from toric_dist.evaluation.results import Result
from toric_dist.support.arrays import Array, Indices
from toric_dist.toric.decoder.baselines import CONTROL_EFFORT, DECODERS
from toric_dist.toric.decoder.case import Case, errors_of


@dataclass(frozen=True)
class ToricPoint(Point):
    case: Case
    stand_in: str
    """For the control."""

    @property
    def control(self) -> str:
        return self.stand_in

    def blank_result(self, decoder: str) -> Result:
        case = self.case
        search = {"model": case.search, "control": case.search, "bp-search": case.search or CONTROL_EFFORT}.get(
            decoder, 0
        )
        return Result(decoder=decoder, d=case.d, p=case.p, noise=case.noise.name, search=search)

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        errors = errors_of(self.case, seed, start, stop)
        return self.case.lattice.syndromes(errors), self.case.lattice.classes(errors)

    def guesser(self, decoder: str) -> Guesser:
        guess = DECODERS[decoder](self.case)
        lattice = self.case.lattice
        guess(lattice.syndromes(lattice.flips(np.arange(2))))  # numba and PyMatching prepare on first use
        return lambda syndromes: Guesses(*guess(syndromes))
