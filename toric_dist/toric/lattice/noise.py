"""Independent Pauli noise on every qubit."""

from dataclasses import dataclass

import numpy as np

from toric_dist.support.arrays import Floats, Paulis
from toric_dist.support.errors import unknown_name
from toric_dist.support.schema import number

_SHARES = {"depolarizing": (1 / 3, 1 / 3, 1 / 3), "bit-flip": (1.0, 0.0, 0.0), "phase-flip": (0.0, 0.0, 1.0)}


@dataclass(frozen=True)
class Noise:
    """How a qubit's total error rate p divides between X, Y and Z."""

    name: str
    x: float
    y: float
    z: float

    @classmethod
    def named(cls, name: str) -> "Noise":
        """`depolarizing`, `bit-flip`, `phase-flip`, or `biased:SHARE` where SHARE of p is Z.

        >>> Noise.named("biased:0.5")
        Noise(name='biased:0.5', x=0.25, y=0.25, z=0.5)
        """
        if name in _SHARES:
            return cls(name, *_SHARES[name])
        kind, colon, share = str(name).partition(":")
        if kind != "biased" or not colon:
            raise unknown_name("noise", name, [*_SHARES, "biased:SHARE"])
        z = number("the share of Z in biased noise", share, 0, 1)
        return cls(f"biased:{z}", (1 - z) / 2, (1 - z) / 2, z)

    @property
    def x_only(self) -> bool:
        return self.x == 1

    def probabilities(self, p: float) -> Floats:
        """(4,), indexed by Pauli: I, X, Z, Y."""
        return np.array([1 - p, p * self.x, p * self.z, p * self.y])

    def odds(self, p: float) -> Floats:
        """(4,), each Pauli's probability over the identity's. Never zero, so any syndrome has an explanation."""
        probabilities = self.probabilities(min(p, 0.75))
        return np.asarray(np.maximum(probabilities / probabilities[0], 1e-6), np.float32)

    def sample(self, rng: np.random.Generator, p: Floats, n: int) -> Paulis:
        """One error on n qubits for each rate in p: (shots,) -> (shots, n)."""
        draws = rng.random((len(p), n))
        rates = p[:, None]
        has_x = draws < rates * (self.x + self.y)
        has_z = (draws >= rates * self.x) & (draws < rates)
        return np.asarray(has_x.view(np.uint8) | has_z.view(np.uint8) << 1, np.uint8)
