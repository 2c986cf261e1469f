"""The toric code with perfect measurements, as an arena."""

from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.agent.task import Arena
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.toric.game import ToricBoard
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.build import new_network
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import Model, load_model, save_model
from toric_dist.toric.networks.recurrent import count_planes
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.parts import Probe

_PAPER_ACTIVATIONS = 1000  # for each site, in the papers' networks


class ToricArena(Arena):
    settings: ToricSettings
    board: ToricBoard

    def __init__(self, settings: ToricSettings) -> None:
        self.settings = settings
        d = settings.d
        self.board = ToricBoard(lattice_of(d), Noise.named(settings.noise), settings.prior)
        self.planes = Field((d, d, count_planes(settings)), np.int8)
        if not settings.memory:
            self.planes = Field((d, d, settings.channels), np.float32)
        is_ours = settings.network == "residual"
        self.activations = d * d * (2 * settings.depth * settings.width if is_ours else _PAPER_ACTIVATIONS)

    def network(self) -> QNetwork:
        network = new_network(self.settings)
        network.raise_values(self.settings.initial_q)
        return network

    def agent(self, network: Network) -> QFunction:
        assert isinstance(network, QNetwork)
        return QFunction(network, self.settings.d)

    def planes_of(self, syndromes: Bits) -> Array:
        return input_planes(self.settings, self.board.lattice, syndromes)

    def probe(self, network: Network) -> Probe:
        from toric_dist.toric.objectives.probe import ToricProbe  # slow to import, and no role needs it

        return ToricProbe(self.settings, self.agent(network))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        assert isinstance(network, QNetwork)
        save_model(path, Model(network, history))

    def read_weights(self, path: Path) -> Floats:
        return load_model(path, trust=self.settings.network).network.flat_weights()
