"""Q-learning beside labels. One reward teaches one action out of hundreds, and a set of good flips teaches them all.

The network writes Q(s, a) as V(s) and a term in the chance that a is among the good flips, so both losses train that
chance. The actor bootstraps from its own copy of the network, so IO only gathers records, and can feed a GPU.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.support.arrays import Array, Paulis
from toric_dist.toric.classical.chains import equilibrate
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.recurrent import count_planes
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.toric.objectives.toric_task import ToricTask, packed_field
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.task import Batcher

_WHOLE = 64  # the count that stands for a certain flip


class LabelledQLearning(ToricTask):
    """A subclass says where the labels come from. They are `counts` (3, n) of X, Y and Z on each qubit."""

    def __init__(self, settings: ToricSettings) -> None:
        super().__init__(settings)
        d = settings.d
        n = 2 * d * d
        batch = settings.batch_size
        self.record = np.dtype(
            [packed_field("syndrome", n), ("action", np.uint16), ("target", np.float32), ("counts", np.uint8, (3, n))]
        )
        planes = Field((batch, d, d, settings.channels), np.float32)
        if settings.memory:
            planes = Field((batch, d, d, count_planes(settings)), np.int8)
            self.record = np.dtype([*self.record.descr, ("planes", np.int8, planes.shape[1:])])
        self.examples = {
            "planes": planes,
            "actions": Field((batch,), np.int64),
            "targets": Field((batch,), np.float32),
            "counts": Field((batch, 3, n), np.uint8),
        }

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Gatherer(self.settings)

    def td_losses(self, q: Tensor, examples: Mapping[str, Tensor]) -> Tensor:
        loss = F.huber_loss if self.settings.loss == "huber" else F.mse_loss
        return loss(q, examples["targets"], reduction="none")


def counts_of(settings: ToricSettings, flips: Paulis, sweeps: int, rng: np.random.Generator) -> Array:
    """Labels, averaged over flips that differ from these by stabilizers. `flips` are left as the last of those."""
    if not sweeps:
        return np.asarray(_WHOLE * (flips[:, None] == ACTION_PAULIS[:, None]))
    odds = Noise.named(settings.noise).odds(settings.prior)
    return np.asarray(_WHOLE * equilibrate(lattice_of(settings.d), flips, odds, sweeps, rng)[:, ACTION_PAULIS])


def cross_entropies(counts: Tensor, log_chances: Tensor) -> Tensor:
    """(batch, 3, n) and (batch, 4, n) -> (batch,)."""
    flipped = counts / _WHOLE
    labels = torch.cat([1 - flipped.sum(1, keepdim=True), flipped], 1)
    return -(labels * log_chances).sum((1, 2))


class _Gatherer(Batcher):
    def __init__(self, settings: ToricSettings) -> None:
        self._settings = settings
        self._lattice = lattice_of(settings.d)

    def examples(self, records: Array) -> dict[str, Array]:
        return {
            "planes": self._planes_of(records),
            "actions": records["action"].astype(np.int64),
            "targets": records["target"].copy(),
            "counts": records["counts"].copy(),
        }

    def _planes_of(self, records: Array) -> Array:
        if self._settings.memory:
            return records["planes"]  # too large to copy twice
        syndromes = np.unpackbits(records["syndrome"], axis=1, count=self._lattice.n)
        return input_planes(self._settings, self._lattice, syndromes)
