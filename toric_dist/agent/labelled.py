"""Q-learning beside labels. One reward teaches one action out of hundreds, and a set of good flips teaches them all.

The network writes Q(s, a) as V(s) and a term in the chance that a is among the good flips, so both losses train that
chance. The actor bootstraps from its own copy of the network, so IO only gathers records, and can feed a GPU.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from toric_dist.agent.board import Board
from toric_dist.agent.task import AgentTask, Arena, packed_field
from toric_dist.support.arrays import Array, Paulis
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.parts import Batcher

_WHOLE = 64  # the count that stands for a certain flip


class LabelledQLearning(AgentTask):
    """A subclass says where the labels come from. They are `counts` of each action."""

    def __init__(self, arena: Arena) -> None:
        super().__init__(arena)
        board, batch = self.board, self.settings.batch_size
        counts = (len(board.values), board.n)
        action = ("action", np.uint16 if board.actions < 1 << 16 else np.uint32)
        fields: list[Any] = [
            packed_field("syndrome", board.checks),
            action,
            ("target", np.float32),
            ("counts", np.uint8, counts),
        ]
        if self.settings.memory:
            fields.append(("planes", arena.planes.dtype, arena.planes.shape))
        self.record = np.dtype(fields)
        self.examples = {
            "planes": arena.planes.batched(batch),
            "actions": Field((batch,), np.int64),
            "targets": Field((batch,), np.float32),
            "counts": Field((batch, *counts), np.uint8),
        }

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Gatherer(self.arena)


def counts_of(board: Board, flips: Paulis, sweeps: int, rng: np.random.Generator, made: Paulis | None) -> Array:
    """Labels, averaged over flips that differ from these by stabilizers. `flips` are left as the last of those."""
    return np.asarray(
        _WHOLE * (board.averaged(flips, sweeps, rng, made) if sweeps else flips[:, None] == board.values[:, None])
    )


def cross_entropies(counts: Tensor, log_chances: Tensor) -> Tensor:
    """(batch, values, n) and (batch, 1 + values, n), whose first row is that of no flip -> (batch,)."""
    flipped = counts / _WHOLE
    labels = torch.cat([1 - flipped.sum(1, keepdim=True), flipped], 1)
    return -(labels * log_chances).sum((1, 2))


class _Gatherer(Batcher):
    def __init__(self, arena: Arena) -> None:
        self._arena = arena

    def examples(self, records: Array) -> dict[str, Array]:
        return {
            "planes": self._planes_of(records),
            "actions": records["action"].astype(np.int64),
            "targets": records["target"].copy(),
            "counts": records["counts"].copy(),
        }

    def _planes_of(self, records: Array) -> Array:
        if self._arena.settings.memory:
            return records["planes"]  # too large to copy twice
        return self._arena.planes_of(np.unpackbits(records["syndrome"], axis=1, count=self._arena.board.checks))
