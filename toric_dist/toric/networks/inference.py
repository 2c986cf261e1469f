"""A network as a numpy function of syndromes."""

import numpy as np
import torch

from toric_dist.support.arrays import Bits, Floats
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.features import input_planes
from toric_dist.training.network import inference

_ROUND_TO = 4  # the CPU backend compiles and keeps a kernel for each batch size that it meets


class QFunction:
    def __init__(self, network: QNetwork, d: int) -> None:
        network.spec.require_fits(d)
        self.network = network
        self.spec = network.spec
        self.lattice = lattice_of(d)
        self.noise = Noise.named(self.spec.noise)
        sites = 128 * 81 if network.device.type == "cpu" else 1 << 19  # on a CPU, what stays in cache
        self.batch = max(1, sites // (d * d) // _ROUND_TO) * _ROUND_TO

    def __call__(self, syndromes: Bits) -> Floats:
        """(shots, n) -> (shots, 3n). Illegal actions get -inf; to a hindsight network every action is legal."""
        q = np.empty((len(syndromes), 3 * self.lattice.n), np.float32)
        for first in range(0, len(syndromes), self.batch):
            part = syndromes[first : first + self.batch]
            padded = np.zeros((len(part) + -len(part) % _ROUND_TO, self.lattice.n), np.uint8)
            padded[: len(part)] = part
            planes = torch.from_numpy(input_planes(self.spec, self.lattice, padded))
            with inference():
                q[first : first + self.batch] = self.network(planes.to(self.network.device))[: len(part)].cpu().numpy()
        if self.spec.objective == "hindsight":
            return q
        return np.where(self.lattice.legal_actions(syndromes, self.noise.x_only), q, np.float32(-np.inf))
