"""An agent's task is an objective, which says what is learned, in an arena, which says on what and by which network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn import functional as F

from toric_dist.agent.agent import Agent
from toric_dist.agent.board import Board
from toric_dist.agent.episodes import Episodes
from toric_dist.agent.player import Player, Policy, epsilon_greedy
from toric_dist.agent.settings import AgentSettings
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.outside import is_own
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.parts import Probe, Seat
from toric_dist.training.task import Task

_BYTES_PER_ACTION = 25  # of one environment, with its planes and Q-values


class Arena:
    """All that differs from one code to another. What is not described here is as in `Task`."""

    settings: AgentSettings
    board: Board
    planes: Field
    """What the network sees of one shot."""
    activations: int
    """Numbers that the network keeps of one shot, for its gradient."""

    def network(self) -> Network:
        raise NotImplementedError

    def agent(self, network: Network) -> Agent:
        raise NotImplementedError

    def planes_of(self, syndromes: Bits) -> Array:
        """For a network without memory."""
        raise NotImplementedError

    def probe(self, network: Network) -> Probe:
        raise NotImplementedError

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        raise NotImplementedError

    def read_weights(self, path: Path) -> Floats:
        raise NotImplementedError

    def check(self) -> None:
        return

    def prepare(self) -> None:
        return


class AgentTask(Task):
    """Each objective is a subclass."""

    settings: AgentSettings

    def __init__(self, arena: Arena) -> None:
        super().__init__(arena.settings)
        self.arena, self.board = arena, arena.board

    def player(self, network: Network, seat: Seat, rng: np.random.Generator) -> Player:
        agent = self.arena.agent(network)
        return Player(Episodes(self.settings, self.board, rng), agent, self.policy(agent, seat, rng), self.record)

    def policy(self, agent: Agent, seat: Seat, rng: np.random.Generator) -> Policy:
        return epsilon_greedy(self.settings, agent, seat, rng)

    def td_losses(self, q: Tensor, examples: Mapping[str, Tensor]) -> Tensor:
        loss = F.huber_loss if self.settings.loss == "huber" else F.mse_loss
        return loss(q, examples["targets"], reduction="none")

    def network(self) -> Network:
        return self.arena.network()

    def probe(self, network: Network) -> Probe:
        return self.arena.probe(network)

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        self.arena.save_model(path, network, history)

    def read_weights(self, path: Path) -> Floats:
        return self.arena.read_weights(path)

    def check(self) -> None:
        self.arena.check()
        if is_own(self.settings.reward):  # it is tried on a step that clears every other syndrome
            envs = Episodes(self.settings, self.board, np.random.default_rng(0)).envs
            envs.step(envs.errors * (np.arange(len(envs.ages)) % 2 == 0)[:, None])

    def prepare(self) -> None:
        self.arena.prepare()

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        return {
            "envs": self.settings.actors * self.settings.envs * self.board.actions * _BYTES_PER_ACTION,
            "batch_size": on_cpu * self.examples["planes"].shape[0] * self.arena.activations * 8,
        }


def packed_field(name: str, bits: int) -> tuple[str, type, tuple[int]]:
    return name, np.uint8, ((bits + 7) // 8,)
