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

from toric_dist.agent.agent import Agent
from toric_dist.agent.player import Labeller, Policy
from toric_dist.agent.task import AgentTask, packed_field
from toric_dist.support.arrays import Array, Floats
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, to_bits, to_paulis
from toric_dist.toric.networks.policy import confident_flips, marginals
from toric_dist.toric.objectives.arena import ToricArena
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.parts import Batcher, Losses, Seat

_SETTLING_SWEEPS = 6  # a flip that is right up to a stabilizer leaves that stabilizer in the hidden error
_LABEL_SWEEPS = 128  # averaging over equivalent errors takes noise out of the label and leaves its mean


class Hindsight(AgentTask):
    settings: ToricSettings
    arena: ToricArena

    def __init__(self, arena: ToricArena) -> None:
        super().__init__(arena)
        settings = arena.settings
        n = self.board.n
        self.record = np.dtype([packed_field("syndrome", n), packed_field("error", 2 * n)])
        self.examples = {
            "planes": arena.planes.batched(settings.batch_size),
            "labels": Field((settings.batch_size, 3, n), np.float32),
        }

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "RemainingErrors":
        return RemainingErrors(self.settings, self.player(policy, seat, rng), rng)

    def policy(self, agent: Agent, seat: Seat, rng: np.random.Generator) -> Policy:
        """As the decoder plays, with many flips a step."""
        return lambda _, values, *__: (values.argmax(axis=1), confident_flips(self.board, marginals(values)))

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> "ErrorLabels":
        return ErrorLabels(self.arena, rng)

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
        envs.board.averaged(envs.errors, _SETTLING_SWEEPS, self.rng)
        errors = np.packbits(to_bits(envs.errors), axis=1)
        chances = marginals(self.player.values)
        of_truth = (chances * (envs.errors[:, None] == ACTION_PAULIS[:, None])).sum(axis=1)
        of_truth += (1 - chances.sum(axis=1)) * (envs.errors == 0)
        records = self.player.play(progress).records
        records["error"] = errors
        return records, -np.log(np.clip(of_truth, 1e-6, 1)).mean(axis=1)


class ErrorLabels(Batcher):
    """The label is each qubit's share of X, Y and Z among errors equivalent to the hidden one."""

    def __init__(self, arena: ToricArena, rng: np.random.Generator) -> None:
        self._arena = arena
        self._rng = rng
        arena.planes_of(np.zeros((1, arena.board.n), np.uint8))  # compiles

    def examples(self, records: Array) -> dict[str, Array]:
        board = self._arena.board
        syndromes = np.unpackbits(records["syndrome"], axis=1, count=board.n)
        errors = to_paulis(np.unpackbits(records["error"], axis=1, count=2 * board.n))
        return {"planes": self._arena.planes_of(syndromes), "labels": board.averaged(errors, _LABEL_SWEEPS, self._rng)}
