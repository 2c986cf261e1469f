"""Hindsight: supervised learning of each qubit's error, on the states that the policy visits.

The label is what is left of the hidden error, so an episode labels all 3n actions at once, with no reward and no
bootstrapping. Labels are averaged over random stabilizers, which change neither syndrome nor class.

Let Q(s, q, a) be the logarithm of the total probability of the errors that have the syndrome s and the Pauli a on
qubit q. Then Q(s, q, a) - Q(s, q, I) is the posterior log odds of a. At an episode's first step, the hidden error is a
draw from that posterior, so a cross-entropy fits these advantages. At later steps, the outputs estimate instead what
this policy tends to leave behind.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.support.arrays import Array, Floats
from toric_dist.toric.classical.chains import equilibrate
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, lattice_of, to_bits, to_paulis
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import confident_flips, marginals
from toric_dist.toric.objectives.player import Labeller, Policy
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.toric.objectives.toric_task import ToricTask, packed_field
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.task import Batcher, Losses, Seat

_SETTLING_SWEEPS = 6  # a flip that is right up to a stabilizer leaves that stabilizer in the hidden error
_LABEL_SWEEPS = 128  # averaging over equivalent errors takes noise out of the label and leaves its mean


class Hindsight(ToricTask):
    def __init__(self, settings: ToricSettings) -> None:
        super().__init__(settings)
        d = settings.d
        n = 2 * d * d
        self.record = np.dtype([packed_field("syndrome", n), packed_field("error", 2 * n)])
        self.examples = {
            "planes": Field((settings.batch_size, d, d, settings.channels), np.float32),
            "labels": Field((settings.batch_size, 3, n), np.float32),
        }

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "RemainingErrors":
        return RemainingErrors(self.settings, self.player(policy, seat, rng), rng)

    def policy(self, q: QFunction, seat: Seat, rng: np.random.Generator) -> Policy:
        """As the decoder plays, with many flips a step."""
        return lambda _, values, __: (values.argmax(axis=1), confident_flips(q.lattice, marginals(values)))

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> "ErrorLabels":
        return ErrorLabels(self.settings, rng)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        advantages = network(examples["planes"])
        logits = F.pad(advantages.unflatten(1, (3, -1)), (0, 0, 1, 0))  # leaving the qubit alone has advantage 0
        flipped = examples["labels"]
        labels = torch.cat([1 - flipped.sum(1, keepdim=True), flipped], 1)
        losses = F.cross_entropy(logits, labels, reduction="none").mean(1)
        return Losses(losses, priorities=losses, q=advantages.amax(1))


class RemainingErrors(Labeller):
    def step(self, progress: float) -> tuple[Array, Floats]:
        envs = self.player.envs
        equilibrate(envs.lattice, envs.errors, envs.noise.odds(self.settings.prior), _SETTLING_SWEEPS, self.rng)
        errors = np.packbits(to_bits(envs.errors), axis=1)
        chances = marginals(self.player.values)
        of_truth = (chances * (envs.errors[:, None] == ACTION_PAULIS[:, None])).sum(axis=1)
        of_truth += (1 - chances.sum(axis=1)) * (envs.errors == 0)
        records = self.player.play(progress).records
        records["error"] = errors
        return records, -np.log(np.clip(of_truth, 1e-6, 1)).mean(axis=1)


class ErrorLabels(Batcher):
    """The label is each qubit's share of X, Y and Z among errors equivalent to the hidden one."""

    def __init__(self, settings: ToricSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._lattice = lattice_of(settings.d)
        self._odds = Noise.named(settings.noise).odds(settings.prior)
        self._rng = rng
        input_planes(settings, self._lattice, np.zeros((1, self._lattice.n), np.uint8))  # compiles

    def examples(self, records: Array) -> dict[str, Array]:
        lattice = self._lattice
        syndromes = np.unpackbits(records["syndrome"], axis=1, count=lattice.n)
        errors = to_paulis(np.unpackbits(records["error"], axis=1, count=2 * lattice.n))
        shares = equilibrate(lattice, errors, self._odds, _LABEL_SWEEPS, self._rng)
        return {"planes": input_planes(self._settings, lattice, syndromes), "labels": shares[:, ACTION_PAULIS]}
