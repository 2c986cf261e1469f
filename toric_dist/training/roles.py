"""Builds the three roles of one rank, afresh or from a checkpoint."""

from dataclasses import dataclass

import numpy as np
import torch

from toric_dist.arrays import Floats
from toric_dist.errors import InputError
from toric_dist.networks.base import QNetwork
from toric_dist.networks.build import build_network
from toric_dist.networks.inference import QFunction
from toric_dist.storage.checkpoints import Checkpoint
from toric_dist.storage.model_file import load_model
from toric_dist.storage.run_folder import find_model
from toric_dist.training import schedules
from toric_dist.training.actor import Actor
from toric_dist.training.hindsight import HindsightActor, HindsightLearner, HindsightSampler
from toric_dist.training.learner import Learner
from toric_dist.training.sampler import Sampler
from toric_dist.training.settings import Settings

_KINDS = {"td": (Actor, Sampler, Learner), "hindsight": (HindsightActor, HindsightSampler, HindsightLearner)}


def initial_weights(settings: Settings) -> Floats:
    """The weights of the model that `init` names, if they fit."""
    network = load_model(find_model(settings.init)).network
    network.spec.require_fits(settings.d)
    shape = ("network", "inputs", "objective", *(("width", "depth") if settings.network == "residual" else ()))
    if other := [name for name in shape if getattr(network.spec, name) != getattr(settings, name)]:
        wanted = " ".join(f"--set {name}={getattr(network.spec, name)}" for name in other)
        raise InputError(f"init: {settings.init} is another network; use its preset, or add {wanted}")
    return network.flat_weights()


@dataclass(frozen=True)
class Roles:
    settings: Settings
    device: torch.device
    checkpoint: Checkpoint | None = None
    rank: int = 0
    ranks: int = 1

    def part(self, role: str) -> str:
        """The name of a role's state in a checkpoint. Learners are identical on all ranks, and share one."""
        return role if role == "learner" else f"rank{self.rank}-{role}"

    def actor(self, index: int, policy: Floats) -> Actor:
        settings = self.settings
        ladder = schedules.epsilon_ladder(settings, self.rank * settings.actors + index, self.ranks * settings.actors)
        actor = _KINDS[settings.objective][0](settings, self._q(policy), ladder, self._rng(1 + index))
        if self.checkpoint:
            actor.restore(self.checkpoint.read(self.part(f"actor{index}")))
        return actor

    def sampler(self, policy: Floats, target: Floats) -> Sampler:
        latest = self._q(policy) if self.settings.double_q else None
        sampler = _KINDS[self.settings.objective][1](self.settings, self._q(target), latest, self._rng(0))
        sampler.rehearse()
        if self.checkpoint:
            sampler.restore(self.checkpoint.read(self.part("io")), self.checkpoint.totals.samples)
        return sampler

    def learner(self) -> Learner:
        weights = initial_weights(self.settings) if self.settings.init and not self.checkpoint else None
        learner = _KINDS[self.settings.objective][2](self.settings, self._network(weights))
        learner.rehearse()
        if self.checkpoint:
            learner.restore(self.checkpoint.read(self.part("learner")), self.checkpoint.totals.updates)
        return learner

    def _network(self, weights: Floats | None) -> QNetwork:
        network = build_network(self.settings, self.device, self.settings.seed)
        if weights is not None:
            network.load_flat_weights(weights)
        return network

    def _q(self, weights: Floats) -> QFunction:
        return QFunction(self._network(weights), self.settings.d)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=(self.rank, stream)))
