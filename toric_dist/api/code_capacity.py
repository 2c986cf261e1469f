"""The toric code with perfect measurements, given as a circuit, has a near-optimal solver of its own.

Importing this imports torch.
"""

from pathlib import Path

import numpy as np
import torch

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.support.arrays import places_of
from toric_dist.support.errors import InputError
from toric_dist.support.outside import is_own
from toric_dist.support.words import bits_at
from toric_dist.toric.decoder.solving import Solving
from toric_dist.toric.lattice.geometry import CLASSES, lattice_of, to_bits
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.recognition import Experiment
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import load_model
from toric_dist.toric.networks.spec import spec_in
from toric_dist.training.devices import pick_device


class CodeCapacitySolver(Solver):
    """Without a `network` it is the control. Without search it knows no probabilities, and gives NaN."""

    def __init__(
        self, experiment: Experiment, network: Path | None, search: int, device: str, model: ComponentModel
    ) -> None:
        d, p, noise, self._detectors = experiment
        lattice = lattice_of(d)
        if network and is_own(spec_in(network).network):
            raise InputError(
                f"{network} is your own network, which decodes syndromes and no circuit: use --d, or Decoder"
            )
        q = QFunction(load_model(network, pick_device(device)).network, d) if network else None
        self._solving = Solving(lattice, q, search, Noise.named(noise) if search or not q else q.noise, p)
        ends = np.sort(self._detectors[np.vstack([lattice.checks_of[:, 2:], lattice.checks_of[:, :2]])], axis=1)
        keys = (model.detectors + 1, 1)
        is_edge = (model.ends[:, 2:] == model.detectors).all(axis=1)
        self._components = places_of(ends @ keys, np.where(is_edge, model.ends[:, :2].astype(np.int64) @ keys, -1))
        """That of each qubit's X, and then of its Z; -1 for one that the noise lacks."""

    def solve(self, shots: Shots) -> Solution:
        corrections, _, shares = self._solving(np.ascontiguousarray(bits_at(shots.events, self._detectors)))
        classes = self._solving.lattice.classes(corrections).astype(np.uint64)
        owners, parts = np.nonzero(to_bits(corrections) & (self._components >= 0))
        flipped = (classes.astype(int)[:, None] ^ np.arange(CLASSES))[:, :, None] >> np.arange(4 * shots.in_full) & 1
        flipping = np.einsum("sc,sco->so", shares, flipped)
        return Solution(classes[:, None], shares[:, 1:].sum(axis=1), flipping, owners, self._components[parts])

    def compile(self) -> None:
        self._solving(self._solving.lattice.syndromes(self._solving.lattice.flips(np.arange(1))))


def use_one_thread() -> None:
    """For a process of our own. Batches are small: threads gain little, and lose much on a shared machine."""
    torch.set_num_threads(1)
