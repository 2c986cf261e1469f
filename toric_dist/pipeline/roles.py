"""Builds the three roles of one rank, afresh or from a checkpoint."""

from collections.abc import Mapping

import numpy as np
import torch

from toric_dist.pipeline.plan import RunPlan
from toric_dist.storage.run_folder import find_model
from toric_dist.support.allocator import keep_freed_memory
from toric_dist.support.arrays import Floats
from toric_dist.training.actor import Actor
from toric_dist.training.devices import CPU, pick_device
from toric_dist.training.io import IO
from toric_dist.training.learner import Learner
from toric_dist.training.network import Network, seeded
from toric_dist.training.parts import Seat


class Roles:
    def __init__(self, plan: RunPlan) -> None:
        keep_freed_memory()
        self.task = plan.task()
        self._plan = plan
        self._settings = plan.settings
        self._checkpoint = plan.checkpoint

    def actor(self, index: int, policy: Floats) -> Actor:
        world = self._plan.world
        actors = self._settings.actors
        seat = Seat(number=world.rank * actors + index, actors=world.size * actors)
        actor = Actor(self._settings, self.task, self.network(policy), seat, self._rng(stream=1 + index))
        if self._checkpoint:
            actor.restore(self._checkpoint.read(self._plan.checkpoint_part(f"actor{index}")))
        return actor

    def io(self, snapshots: Mapping[str, Floats]) -> IO:
        networks = {name: self.network(snapshots[name]) for name in self.task.batcher_snapshots}
        io = IO(self._settings, self.task, networks, self._rng(stream=0))
        if self._checkpoint:
            io.restore(self._checkpoint.read(self._plan.checkpoint_part("io")), self._checkpoint.totals.samples)
        return io

    def learner(self) -> Learner:
        learner = Learner(self._settings, self.task, self.first_network("learner"))
        if self._checkpoint:
            learner.restore(self._checkpoint.read("learner"), self._checkpoint.totals.updates)
        return learner

    def first_network(self, role: str = "") -> Network:
        """As a new run starts with it."""
        is_given = self._settings.init and not self._checkpoint
        return self.network(self.task.read_weights(find_model(self._settings.init)) if is_given else None, role)

    def network(self, weights: Floats | None = None, role: str = "") -> Network:
        network = seeded(self.task.new_network, self.device(role), self._settings.seed)
        if weights is not None:
            network.load_flat_weights(weights)
        return network

    def device(self, role: str) -> torch.device:
        if role != "learner" and self._settings.gpu_roles == "learner":
            return CPU
        return pick_device(self._settings.device, self._plan.world.local_rank)

    def _rng(self, stream: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self._settings.seed, spawn_key=(self._plan.world.rank, stream))
        return np.random.default_rng(seeds)
