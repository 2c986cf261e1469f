"""One point of an evaluation on the toric code, and its shots. A shot depends only on its seed and number."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from toric_dist.support.arrays import Paulis
from toric_dist.toric.lattice.geometry import Lattice, lattice_of
from toric_dist.toric.lattice.noise import Noise

BLOCK = 1024


@dataclass(frozen=True)
class Case:
    """All that a decoder is told besides the syndromes."""

    d: int
    p: float
    noise: Noise
    model: Path | None = None
    search: int = 0
    device: str = "cpu"
    trust: tuple[str, ...] = ()

    @property
    def lattice(self) -> Lattice:
        return lattice_of(self.d)


def errors_of(case: Case, seed: int, start: int, stop: int) -> Paulis:
    """Shots `start` to `stop`, which lie in one block."""
    block, first = divmod(start, BLOCK)
    rng = np.random.default_rng([seed, case.d, zlib.crc32(f"{case.noise.name} {case.p!r}".encode()), block])
    return case.noise.sample(rng, np.full(stop - block * BLOCK, case.p), case.lattice.n)[first:]
