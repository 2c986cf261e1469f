"""What a design is for."""

from typing import NamedTuple

import stim

from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import Noise
from toric_dist.circuits.css.schedule import Schedule


class Problem(NamedTuple):
    code: CssCode
    noise: Noise
    rounds: int
    """Of the memories that are raced and reported."""

    def memory(self, schedule: Schedule, basis: str) -> stim.Circuit:
        return css_memory(self.code, schedule, self.noise, basis, self.rounds)


class Candidate(NamedTuple):
    schedule: Schedule
    price: float
