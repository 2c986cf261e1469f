"""A network on a board, as a numpy function of syndromes."""

from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from toric_dist.agent.board import Board
from toric_dist.agent.policy import best_flips
from toric_dist.agent.settings import AgentSpec
from toric_dist.support.arrays import Array, Bits, Floats, Indices, Paulis
from toric_dist.training.network import inference

PASSES_PER_D = 8
EVERY_SHOT = slice(None)
Rows: TypeAlias = Indices | slice


class Memory(NamedTuple):
    """What a network knows of some shots, besides their defects."""

    flips: Paulis
    """(shots, n)."""
    hidden: Tensor
    """(shots, ...), int8. It stays on the network's device."""

    def rows(self, shots: Rows) -> Tensor | slice:
        """As an index of `hidden`."""
        return shots if isinstance(shots, slice) else torch.from_numpy(shots).to(self.hidden.device)

    def forget(self, shots: Indices) -> None:
        if len(shots):
            self.flips[shots] = 0
            self.hidden[self.rows(shots)] = self.hidden.new_zeros(())


class Agent:
    """A subclass says what its network sees, and calls it."""

    def __init__(
        self, board: Board, spec: AgentSpec, device: torch.device, *, batch: int, hidden: tuple[int, ...]
    ) -> None:
        self.board, self.spec, self.device = board, spec, device
        self.batch = batch
        """The most shots that the network takes at once."""
        self.span = spec.memory * board.d
        """Passes after which a network with memory forgets."""
        self._hidden = hidden

    def planes(self, syndromes: Bits, memory: Memory, shots: Rows) -> Tensor:
        """The network's input for those `shots` of the memory, whose defects are `syndromes`."""
        raise NotImplementedError

    def step(self, planes: Tensor) -> tuple[Tensor, Tensor | None]:
        """All Q-values of one batch, and its next hidden state if it has one."""
        raise NotImplementedError

    def flips_in(self, planes: Array) -> Paulis | None:
        """Those that it had made when it saw these planes, if its board weighs labels by them."""
        return None

    def best_flips(self, q: Floats, memory: Memory, shots: Rows) -> Paulis:
        """What a greedy pass makes of those shots' Q-values."""
        return best_flips(self.board, q, self.spec.margin)

    @property
    def pass_limit(self) -> int:
        return PASSES_PER_D * self.board.d if self.spec.margin else self.board.n

    def blank_memory(self, shots: int) -> Memory:
        with torch.inference_mode(False):
            hidden = torch.zeros((shots, *self._hidden), dtype=torch.int8, device=self.device)
        return Memory(np.zeros((shots, self.board.n), np.uint8), hidden)

    def placed(self, array: Array) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    @inference()
    def __call__(
        self, syndromes: Bits, memory: Memory | None = None, shots: Indices | None = None, planes: Tensor | None = None
    ) -> Floats:
        """(shots, checks) -> (shots, actions). Illegal actions get -inf; to a hindsight network every action is legal.

        A network with memory reads those `shots` of it, or all, and renews their hidden state. Without one, this is
        their first pass. A caller that has their `planes` may hand them in.
        """
        if memory is None:
            memory = self.blank_memory(len(syndromes))
        q = np.empty((len(syndromes), self.board.actions), np.float32)
        for first in range(0, len(syndromes), self.batch):
            part = slice(first, first + self.batch)
            own = part if shots is None else shots[part]
            values, hidden = self.step(self.planes(syndromes[part], memory, own) if planes is None else planes[part])
            if hidden is not None:
                memory.hidden[memory.rows(own)] = hidden
            q[part] = values.cpu().numpy()
        if self.spec.objective != "hindsight":
            self.board.keep_legal(q, syndromes)
        return q
