"""A network as a numpy function of syndromes."""

import numpy as np
import torch
from torch import Tensor

from toric_dist.support.arrays import Array, Bits, Floats, Indices
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.perspectives import PerspectiveNetwork
from toric_dist.toric.networks.recurrent import Memory, RecurrentNetwork
from toric_dist.training.network import inference

_ROUND_TO = 4  # the CPU backend compiles and keeps a kernel for each batch size that it meets


class QFunction:
    def __init__(self, network: QNetwork, d: int) -> None:
        network.spec.require_fits(d)
        self.network = network
        self.spec = network.spec
        self.lattice = lattice_of(d)
        self.noise = Noise.named(self.spec.noise)
        self.span = self.spec.memory * d
        """Passes after which a network with memory forgets."""
        sites = 128 * 81 if network.device.type == "cpu" else 1 << 19  # on a CPU, what stays in cache
        self.batch = max(1, sites // (d * d) // _ROUND_TO) * _ROUND_TO

    def blank_memory(self, shots: int) -> Memory:
        return Memory.blank(self.spec, self.lattice, shots)

    def __call__(self, syndromes: Bits, memory: Memory | None = None, shots: Indices | None = None) -> Floats:
        """(shots, n) -> (shots, 3n). Illegal actions get -inf; to a hindsight network every action is legal.

        A network with memory reads those `shots` of it, and renews their hidden state. Without one, this is their
        first pass.
        """
        if memory is None:
            memory = self.blank_memory(len(syndromes))
        if shots is None:
            shots = np.arange(len(syndromes))
        q = np.empty((len(syndromes), 3 * self.lattice.n), np.float32)
        for first in range(0, len(syndromes), self.batch):
            part = slice(first, first + self.batch)
            with inference():
                q[part] = self._one_batch(syndromes[part], memory, shots[part])
        if self.spec.objective == "hindsight":
            return q
        return np.where(self.lattice.legal_actions(syndromes, self.noise.x_only), q, np.float32(-np.inf))

    def of_actions(self, syndromes: Bits, actions: Indices) -> Floats:
        """(shots, n) and legal actions (shots, k) -> (shots, k)."""
        if not isinstance(self.network, PerspectiveNetwork) or not len(syndromes):
            return np.take_along_axis(self(syndromes), actions, axis=1)
        planes = input_planes(self.spec, self.lattice, syndromes)
        with inference():
            return self.network.of_actions(self._placed(planes), self._placed(actions)).cpu().numpy()

    def _one_batch(self, syndromes: Bits, memory: Memory, shots: Indices) -> Floats:
        count = len(syndromes)
        if isinstance(self.network, RecurrentNetwork):
            q, hidden = self.network.step(self._placed(_rounded_up(memory.planes(syndromes, shots))))
            memory.hidden[shots] = hidden[:count].cpu().numpy()
        else:
            q = self.network(self._placed(input_planes(self.spec, self.lattice, _rounded_up(syndromes))))
        return q[:count].cpu().numpy()

    def _placed(self, planes: Array) -> Tensor:
        return torch.from_numpy(planes).to(self.network.device)


def _rounded_up(rows: Array) -> Array:
    return np.concatenate([rows, np.zeros((-len(rows) % _ROUND_TO, *rows.shape[1:]), rows.dtype)])
