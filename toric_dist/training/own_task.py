"""A user's task: found by its name, and tried out before any process starts."""

import dataclasses

import numpy as np
import torch

from toric_dist.support.errors import InputError
from toric_dist.support.outside import blaming, imported
from toric_dist.training.network import count_weights, seeded
from toric_dist.training.parts import Losses, Seat
from toric_dist.training.settings import TaskSettings
from toric_dist.training.task import Task

_TRIAL_SHOTS = 5
_MOST_STEPS = 1000  # in which a task that holds its transitions back must yield one


def own_task(settings: TaskSettings) -> Task:
    kind = imported(settings.task)
    if not (isinstance(kind, type) and issubclass(kind, Task)):
        raise InputError(f"the task {settings.task} must be a subclass of toric_dist.Task")
    with blaming(f"the task {settings.task}"):
        return kind(settings)


def try_out(settings: TaskSettings) -> None:
    """One step of each role."""
    task, rng = own_task(dataclasses.replace(settings, probe_shots=_TRIAL_SHOTS)), np.random.default_rng(0)
    what = f"the task {settings.task}"
    if not getattr(getattr(task, "record", None), "names", None) or task.record.hasobject:
        raise InputError(f"{what} needs a record: a numpy dtype of named numbers, such as [('syndrome', 'f4', (9,))]")
    with blaming(what):
        count_weights(task.new_network)
        network = seeded(task.new_network)
        collector = task.collector(network, Seat(0, 1), rng)
        steps = (collector.step(0.0)[0] for _ in range(_MOST_STEPS))
        if (records := next(filter(len, steps), None)) is None:
            raise ValueError(f"act gave no transition in {_MOST_STEPS:,} steps")
        batch = task.batcher({}, rng).examples(np.resize(records, settings.batch_size))
        losses = Losses.of(task.loss(network.train(), {name: torch.from_numpy(own) for name, own in batch.items()}))
        losses.losses.mean().backward()
        if probe := task.probe(network.eval()):
            probe.measure()
