"""A network for the toric code, as an agent at one distance."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.agent.agent import Agent, Memory, Rows
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.toric.game import ToricBoard
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.perspectives import PerspectiveNetwork
from toric_dist.toric.networks.recurrent import RecurrentNetwork, seen_planes
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.network import inference

_ROUND_TO = 4  # the CPU backend compiles and keeps a kernel for each batch size that it meets


class QFunction(Agent):
    spec: NetworkSpec

    def __init__(self, network: QNetwork, d: int) -> None:
        spec = network.spec
        spec.require_fits(d)
        self.network = network
        self.lattice = lattice_of(d)
        self.noise = Noise.named(spec.noise)
        sites = 128 * 81 if network.device.type == "cpu" else 1 << 19  # on a CPU, what stays in cache
        batch = max(1, sites // (d * d) // _ROUND_TO) * _ROUND_TO
        board = ToricBoard(self.lattice, self.noise, spec.prior)
        super().__init__(board, spec, network.device, batch=batch, hidden=(d, d, spec.width if spec.memory else 0))

    def planes(self, syndromes: Bits, memory: Memory, shots: Rows) -> Tensor:
        if not self.span:
            return self.placed(input_planes(self.spec, self.lattice, syndromes))
        seen = self.placed(seen_planes(syndromes, memory.flips[shots], self.lattice.d))
        return torch.cat([seen, memory.hidden[memory.rows(shots)]], 3)

    def step(self, planes: Tensor) -> tuple[Tensor, Tensor | None]:
        count = len(planes)
        if spare := -count % _ROUND_TO:
            planes = F.pad(planes, (0, 0, 0, 0, 0, 0, 0, spare))
        if not isinstance(self.network, RecurrentNetwork):
            return self.network(planes)[:count], None
        q, hidden = self.network.step(planes)
        return q[:count], hidden[:count]

    def of_actions(self, syndromes: Bits, actions: Indices) -> Floats:
        """(shots, n) and legal actions (shots, k) -> (shots, k)."""
        if not isinstance(self.network, PerspectiveNetwork) or not len(syndromes):
            return np.take_along_axis(self(syndromes), actions, axis=1)
        planes = input_planes(self.spec, self.lattice, syndromes)
        with inference():
            return self.network.of_actions(self.placed(planes), self.placed(actions)).cpu().numpy()
