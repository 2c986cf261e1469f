"""The point of a user's own task."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from toric_dist.evaluation.points import BLOCK, Guesser, Guesses, Point
from toric_dist.evaluation.results import Result
from toric_dist.storage.model_file import blaming_damage, history_in
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.outside import Trust, blaming, require_trusted
from toric_dist.support.schema import checked
from toric_dist.training.devices import pick_device
from toric_dist.training.network import seeded
from toric_dist.training.own_task import own_task
from toric_dist.training.settings import TaskSettings
from toric_dist.training.task import Task

TASK_DECODERS = ("model", "control")
"""The control is the network before any training."""


@dataclass(frozen=True)
class TaskPoint(Point):
    model: Path
    settings: TaskSettings
    device: str

    @classmethod
    def of(cls, model: Path, trust: Trust, device: str) -> "TaskPoint":
        with blaming_damage(model):
            settings = TaskSettings(**checked(TaskSettings, history_in(model)["settings"]))
        require_trusted([settings.task], trust, model)
        return cls(model, settings, device)

    def blank_result(self, decoder: str) -> Result:
        return Result(decoder=decoder, d=None, p=None, noise=self.settings.task)

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        block, first = divmod(start, BLOCK)
        with blaming(f"the task {self.settings.task}"):
            seen, right = self._task().shots(BLOCK, np.random.default_rng([seed, block]))
            return seen[first : first + stop - start], np.asarray(right)[first : first + stop - start]

    def guesser(self, decoder: str) -> Guesser:
        task = self._task()
        network = seeded(task.new_network, pick_device(self.device), self.settings.seed)
        if decoder == "model":
            network.load_flat_weights(task.read_weights(self.model))

        def guess(seen: Array) -> Guesses:
            with blaming(f"the task {self.settings.task}"):
                return Guesses(task.answers(network, seen).reshape(len(seen)))

        return guess

    def _task(self) -> Task:
        return own_task(self.settings)
