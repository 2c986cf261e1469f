"""What the tasks on the toric code share: the network, its file, the probe and the episodes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.support.arrays import Array, Bits, Flags, Floats
from toric_dist.support.errors import InputError
from toric_dist.toric.game.batched import Environments
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.build import new_network
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import Model, load_model, save_model
from toric_dist.toric.networks.perspectives import PerspectiveNetwork
from toric_dist.toric.objectives import schedules
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.network import Network
from toric_dist.training.task import Collector, Probe, Task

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

    def probe(self, network: Network) -> Probe:
        from toric_dist.toric.objectives.probe import ToricProbe  # slow to import, and no role needs it

        return ToricProbe(self.settings, self.q_function(network))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        assert isinstance(network, QNetwork)
        save_model(path, Model(network, history))

    def read_weights(self, path: Path) -> Floats:
        settings = self.settings
        network = load_model(path).network
        network.spec.require_fits(settings.d)
        shape = ["network", "inputs", "objective"]
        if bool(network.spec.memory) != bool(settings.memory):
            shape.append("memory")
        if network.spec.has_chances != settings.has_chances:
            shape += ["dense", "imitation"]
        if settings.network == "residual":
            shape += ["width", "depth"]
        if differing := [name for name in shape if getattr(network.spec, name) != getattr(settings, name)]:
            wanted = " ".join(f"--set {name}={getattr(network.spec, name)}" for name in differing)
            raise InputError(f"init: {settings.init} is another network; use its preset, or add {wanted}")
        return network.flat_weights()

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        settings = self.settings
        sites = settings.d**2
        rows = self.examples["planes"].shape[0]
        activations = 2 * settings.depth * settings.width if settings.network == "residual" else _PAPER_ACTIVATIONS
        return {
            "envs": settings.actors * settings.envs * sites * _BYTES_PER_SITE,
            "batch_size": on_cpu * rows * sites * activations * 8,
        }


class Episodes(Collector):
    """An actor's environments, and the policy's `values` (envs, 3n) of the states that they are in."""

    def __init__(self, settings: ToricSettings, q: QFunction, record: np.dtype[Any], rng: np.random.Generator) -> None:
        self.settings = settings
        self.q = q
        self.record = record
        self.rng = rng
        self.envs = Environments(
            q.lattice,
            q.noise,
            settings.envs,
            max_steps=settings.max_steps,
            reward=settings.reward,
            reward_scale=settings.reward_scale,
        )
        self._highest_rates: Floats = np.full(settings.envs, settings.p_start)
        self.reset(np.ones(settings.envs, bool), progress=0.0)
        self.values = self.evaluate(self.envs.syndromes[:0])

    def reset(self, which: Flags, progress: float) -> None:
        if self.settings.p_strategy == "earned":
            is_cleared = (self.envs.ages > 0) & ~self.envs.syndromes.any(axis=1)
            self._highest_rates[which] = schedules.earned_rates(self.settings, self._highest_rates, is_cleared)[which]
            rates: Floats = self.rng.uniform(self._highest_rates / 2, self._highest_rates)
        else:
            rates = schedules.error_rates(self.settings, progress, self.rng)
        self.envs.reset(which, rates, self.rng)

    def evaluate(self, cut_short: Bits) -> Floats:
        """The Q-values of the environments' states, and then of the last states of episodes that were cut short."""
        return self.q(np.concatenate([self.envs.syndromes, cut_short]))

    def new_records(self) -> Array:
        """One for each environment, holding only its syndrome so far."""
        records = np.zeros(self.settings.envs, self.record)
        records["syndrome"] = np.packbits(self.envs.syndromes, axis=1)
        return records

    def state(self) -> dict[str, Array]:
        return {**self.envs.state(), "values": self.values, "highest_rates": self._highest_rates}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.envs.restore(state)
        self.values = state["values"]
        self._highest_rates = state.get("highest_rates", self._highest_rates)


def packed_field(name: str, bits: int) -> tuple[str, type, tuple[int]]:
    return name, np.uint8, ((bits + 7) // 8,)
