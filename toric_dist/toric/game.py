"""The toric code with perfect measurements, as a board."""

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.toric.classical.averaging import equilibrate
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, Lattice
from toric_dist.toric.lattice.noise import Noise


class ToricBoard(Board):
    """A rate is the chance of an error on each qubit. Equivalent flips are weighed under the rate `prior`."""

    values = ACTION_PAULIS
    sweeps = 64

    def __init__(self, lattice: Lattice, noise: Noise, prior: float = 0.1) -> None:
        self.lattice, self.noise, self._odds = lattice, noise, noise.odds(prior)
        self.n = self.checks = lattice.n
        self.d, self.shape, self.checks_of = lattice.d, (2, lattice.d, lattice.d), lattice.checks_of

    def syndromes(self, errors: Paulis) -> Bits:
        return self.lattice.syndromes(errors)

    def classes(self, errors: Paulis) -> Indices:
        return self.lattice.classes(errors)

    def legal_actions(self, syndromes: Bits) -> Flags:
        return self.lattice.legal_actions(syndromes, self.noise.x_only)

    def draw(self, rng: np.random.Generator, rates: Floats) -> Paulis:
        return self.noise.sample(rng, rates, self.n)

    def draw_single(self, rng: np.random.Generator, shots: int) -> Paulis:
        errors = self.draw(rng, np.ones(shots))
        errors *= np.arange(self.n) == rng.integers(self.n, size=(shots, 1))
        return errors

    def averaged(self, flips: Paulis, sweeps: int, rng: np.random.Generator, made: Paulis | None = None) -> Floats:
        return equilibrate(self.lattice, flips, self._odds, sweeps, rng)
