"""The learner: importance-weighted backpropagation, and the snapshots of its weights that the other roles use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.arrays import Array
from toric_dist.errors import ToricDistError
from toric_dist.networks.base import QNetwork
from toric_dist.training import schedules
from toric_dist.training.messages import Batch
from toric_dist.training.optimizers import Optimizers
from toric_dist.training.settings import Settings


class DivergedError(ToricDistError):
    pass


class Fit(NamedTuple):
    """One number for each row of a batch."""

    losses: Tensor
    priorities: Tensor
    q: Tensor


class Learner:
    """`policy` and `target` are flat weights, replaced and never changed in place. Both have given a finite loss."""

    def __init__(self, settings: Settings, network: QNetwork) -> None:
        self.settings, self.network = settings, network.train()
        self.module: nn.Module = network
        """What is called: the network, or DistributedDataParallel around it."""
        self.optimizers = Optimizers(settings, network)
        self.policy = self.target = network.flat_weights()
        self.updates = 0
        self.loss = self.mean_q = 0.0

    def rehearse(self) -> None:
        """Compile the kernels now, so that this does not come out of the training time."""
        self._any_q_value().backward()
        self.network.zero_grad()

    def _any_q_value(self) -> Tensor:
        """With every check lit. In evaluation mode, so that batch norm's statistics stay as they are."""
        planes = torch.ones(1, self.settings.d, self.settings.d, self.settings.channels, device=self.network.device)
        q: Tensor = self.network.eval()(planes, planes.new_zeros(1, dtype=torch.int64))
        self.network.train()
        return q

    def update(self, batch: Batch, progress: float) -> None:
        """One gradient step. Writes the new priorities into `batch`."""
        planes, actions, goals, weights = (torch.from_numpy(array).to(self.network.device) for array in batch[:4])
        fit = self._fit(planes, actions, goals)
        loss = (weights * fit.losses).mean()
        self._require_finite(loss)
        if self.updates % self.settings.publish_every == 0:
            self.policy = self.network.flat_weights()
        if self.updates % self.settings.target_sync == 0:
            self.target = self.network.flat_weights()

        loss.backward()
        self.optimizers.step(schedules.learning_rate(self.settings, progress, self.updates))
        self.updates += 1

        # With augmentation, a sample's priority is the mean over its rotations.
        batch.priorities[:] = fit.priorities.detach().view(-1, len(batch.priorities)).mean(0).cpu().numpy()
        share = max(0.02, 1 / self.updates)
        self.loss += share * (loss.item() - self.loss)
        self.mean_q += share * (fit.q.mean().item() - self.mean_q)

    def _fit(self, planes: Tensor, actions: Tensor, goals: Tensor) -> Fit:
        q = self.module(planes, actions)
        loss = F.huber_loss if self.settings.loss == "huber" else F.mse_loss
        return Fit(loss(q, goals, reduction="none"), (q - goals).abs(), q)

    def _require_finite(self, values: Tensor) -> None:
        if not values.isfinite().all():
            raise DivergedError(
                f"the loss is NaN or infinite after {self.updates} updates; the last good model is kept. "
                "Try a lower learning_rate"
            )

    def state(self) -> dict[str, Array]:
        # The last step has not been through a loss yet, and a checkpoint must not keep weights that overflow.
        self._require_finite(self._any_q_value())
        weights = self.network.flat_weights()
        self._require_finite(torch.from_numpy(weights))
        return {
            "weights": weights,
            "policy": self.policy,
            "target": self.target,
            "averages": np.array([self.loss, self.mean_q]),
            **self.optimizers.state(),
        }

    def restore(self, state: Mapping[str, Array], updates: int) -> None:
        self.network.load_flat_weights(state["weights"])
        self.optimizers.restore(state)
        self.policy, self.target, self.updates = state["policy"], state["target"], updates
        self.loss, self.mean_q = state["averages"].tolist()
