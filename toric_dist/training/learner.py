"""The learner, after the thesis's Algorithm 3: importance-weighted backpropagation, and snapshots for the others."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from toric_dist.support.arrays import Array, Floats
from toric_dist.support.errors import ToricDistError
from toric_dist.training import schedules
from toric_dist.training.messages import Field, Message
from toric_dist.training.network import Network
from toric_dist.training.optimizers import Optimizers
from toric_dist.training.parts import Losses
from toric_dist.training.replaying import Replayed
from toric_dist.training.settings import RunSettings
from toric_dist.training.task import Task
from toric_dist.training.transfer import Uploader

_NEWEST_SHARE = 0.02  # of an update in the running averages


class DivergedError(ToricDistError):
    pass


def snapshot_names(task: Task) -> list[str]:
    return ["policy", "target"] if "target" in task.batcher_snapshots else ["policy"]


class Learner:
    def __init__(self, settings: RunSettings, task: Task, network: Network) -> None:
        self.settings = settings
        self.task = task
        self.network = network.train()
        self.module: nn.Module = network
        """What is called: the network, or DistributedDataParallel around it."""
        self.snapshots: dict[str, Floats] = dict.fromkeys(snapshot_names(task), network.flat_weights())
        """Flat weights that have given a finite loss."""
        self.updates = 0
        self.loss = 0.0
        self.mean_q = 0.0
        self._optimizers = Optimizers(settings, network)
        self._periods = {"policy": settings.publish_every, "target": settings.target_sync}
        beside = {"importance": Field((settings.batch_size,), np.float32), "learning_rate": Field((1,), np.float32)}
        self._upload = Uploader({**task.examples, **beside}, network.device)
        # Compile the kernels now, so that this does not come out of the training time.
        self._trial_output().backward()
        network.zero_grad()

    def update(self, batch: Message, progress: float) -> list[str]:
        """One gradient step. Writes the new priorities into `batch`, and returns the names of the new snapshots."""
        rate = schedules.learning_rate(self.settings, progress, self.updates)
        self._examples = self._upload(batch | {"learning_rate": np.array([rate], np.float32)})
        due = [name for name in self.snapshots if self.updates % self._periods[name] == 0]
        snapshot = [self.network.flat_tensor()] * bool(due)
        # In one copy, because the host waits for the device at each.
        results = torch.cat([self._step(), *snapshot]).cpu().numpy()
        means, new_priorities, weights = np.split(results, [2, 2 + self.settings.batch_size])
        self._require_finite(means[0])
        batch["priorities"][:] = new_priorities
        self.snapshots.update(dict.fromkeys(due, weights))
        self.updates += 1
        share = max(_NEWEST_SHARE, 1 / self.updates)
        self.loss += share * (float(means[0]) - self.loss)
        self.mean_q += share * (float(means[1]) - self.mean_q)
        return due

    def _descend(self) -> Tensor:
        """The mean loss and Q, and then the priorities."""
        losses, priorities, q = Losses.of(self.task.loss(self.module, self._examples))
        loss = (self._examples["importance"] * losses).mean()
        loss.backward()
        self._optimizers.step(self._examples["learning_rate"][0])
        return torch.cat([torch.stack([loss, q.mean()]), priorities]).detach().float()

    @functools.cached_property
    def _step(self) -> Callable[[], Tensor]:
        """Chosen at the first update, when it is known whether gradients are averaged over ranks."""
        network, settings = self.network, self.settings
        is_static = network.is_static and self.module is network and settings.optimizer != "rmsprop"
        is_captured = is_static and settings.cuda_graph and network.device.type != "cpu"
        return Replayed(self._descend, network.device) if is_captured else self._descend

    def state(self) -> dict[str, Array]:
        # The last step has not been through a loss yet, and a checkpoint must not keep weights that overflow.
        self._require_finite(self._trial_output().detach().cpu().numpy())
        weights = self.network.flat_weights()
        self._require_finite(weights)
        averages = np.array([self.loss, self.mean_q])
        return {"weights": weights, "averages": averages, **self.snapshots, **self._optimizers.state()}

    def restore(self, state: Mapping[str, Array], updates: int) -> None:
        self.network.load_flat_weights(state["weights"])
        self._optimizers.restore(state)
        self.snapshots = {name: state[name] for name in self.snapshots}
        self.updates = updates
        self.loss, self.mean_q = state["averages"].tolist()

    def _trial_output(self) -> Tensor:
        """In evaluation mode, so that batch norm's statistics stay as they are."""
        output = self.network.eval().trial_output()
        self.network.train()
        return output

    def _require_finite(self, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise DivergedError(
                f"the loss is NaN or infinite after {self.updates} updates; the last good model is kept. "
                "Try a lower learning_rate"
            )
