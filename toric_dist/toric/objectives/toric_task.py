"""What the tasks on the toric code share: the network, its file and the probe."""

from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.support.arrays import Floats
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.build import new_network
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import Model, load_model, save_model
from toric_dist.toric.networks.perspectives import PerspectiveNetwork
from toric_dist.toric.objectives.episodes import Episodes
from toric_dist.toric.objectives.player import Player, Policy, epsilon_greedy
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.network import Network
from toric_dist.training.task import Probe, Seat, Task

_BYTES_PER_SITE = 150  # of one environment, with its planes and Q-values
_PAPER_ACTIVATIONS = 1000  # for each site, in the papers' networks


class ToricTask(Task):
    def __init__(self, settings: ToricSettings) -> None:
        self.settings = settings

    def network(self) -> QNetwork:
        network = new_network(self.settings)
        if isinstance(network, PerspectiveNetwork):
            network.raise_values(self.settings.initial_q)
        return network

    def q_function(self, network: Network) -> QFunction:
        assert isinstance(network, QNetwork)
        return QFunction(network, self.settings.d)

    def player(self, network: Network, seat: Seat, rng: np.random.Generator) -> Player:
        q = self.q_function(network)
        return Player(Episodes(self.settings, rng), q, self.policy(q, seat, rng), self.record)

    def policy(self, q: QFunction, seat: Seat, rng: np.random.Generator) -> Policy:
        return epsilon_greedy(self.settings, q, seat, rng)

    def probe(self, network: Network) -> Probe:
        from toric_dist.toric.objectives.probe import ToricProbe  # slow to import, and no role needs it

        return ToricProbe(self.settings, self.q_function(network))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        assert isinstance(network, QNetwork)
        save_model(path, Model(network, history))

    def read_weights(self, path: Path) -> Floats:
        return load_model(path).network.flat_weights()

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        settings = self.settings
        sites = settings.d**2
        rows = self.examples["planes"].shape[0]
        activations = 2 * settings.depth * settings.width if settings.network == "residual" else _PAPER_ACTIVATIONS
        return {
            "envs": settings.actors * settings.envs * sites * _BYTES_PER_SITE,
            "batch_size": on_cpu * rows * sites * activations * 8,
        }


def packed_field(name: str, bits: int) -> tuple[str, type, tuple[int]]:
    return name, np.uint8, ((bits + 7) // 8,)
