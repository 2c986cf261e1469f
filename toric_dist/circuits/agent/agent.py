"""The graph network as an agent on one error model, and as a solver of it. Importing this imports torch."""

import numpy as np
import torch
from torch import Tensor

from toric_dist.agent.agent import Agent, Memory, Rows
from toric_dist.agent.rollout import play_out
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import AgentModel
from toric_dist.circuits.agent.network import GraphNetwork
from toric_dist.circuits.agent.policy import independent_flips
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.support.arrays import Array, Bits, Floats, Indices, Paulis
from toric_dist.support.errors import InputError
from toric_dist.support.words import bits_at
from toric_dist.training.devices import CPU
from toric_dist.training.network import restored, seeded

_STEPS_IN_A_NAT = 10
_IN_CACHE = 24_000  # components times shots
_ON_A_GPU = 2_000_000
_AT_ONCE = 8  # batches in a rollout, so that they stay full as shots finish


class GraphAgent(Agent):
    board: TannerBoard

    def __init__(self, network: GraphNetwork) -> None:
        self.network, board = network, network.board
        room = _IN_CACHE if network.device == CPU else _ON_A_GPU
        super().__init__(board, network.spec, network.device, batch=max(8, room // board.n // 8 * 8), hidden=(board.n,))

    @classmethod
    def of(cls, model: AgentModel, board: TannerBoard, device: torch.device = CPU) -> "GraphAgent":
        """An untrained network is plain belief propagation."""

        def construct() -> GraphNetwork:
            return GraphNetwork(model.spec, board)

        try:
            return cls(
                restored(construct, model.weights).placed_on(device) if model.weights else seeded(construct, device)
            )
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the agent's model file is damaged: {error}") from None

    def planes(self, syndromes: Bits, memory: Memory, shots: Rows) -> Tensor:
        return self.placed(np.hstack([syndromes, memory.flips[shots]]).view(np.int8))

    def flips_in(self, planes: Array) -> Paulis:
        return planes[:, self.board.checks :].astype(np.uint8)

    def step(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """The hidden state is the log odds of each flip. The rule of flipping reads it, and the network does not."""
        q, log_odds = self.network.step(planes)
        return q, (_STEPS_IN_A_NAT * log_odds).clamp(-127, 127).round().to(torch.int8)

    def best_flips(self, q: Floats, memory: Memory, shots: Rows) -> Paulis:
        chances = torch.sigmoid(memory.hidden[memory.rows(shots)].float() / _STEPS_IN_A_NAT).contiguous().cpu().numpy()
        return independent_flips(q, chances, self.spec.margin, self.board.checks_of, self.board.checks)


class AgentSolver(Solver):
    """An agent knows no probabilities, so its shots have NaN. The `fallback` takes those that it does not clear."""

    def __init__(self, agent: GraphAgent, flips: Indices, observables: int, fallback: Solver) -> None:
        self._agent, self._flips, self._observables, self._fallback = agent, flips, observables, fallback

    def solve(self, shots: Shots) -> Solution:
        syndromes = np.ascontiguousarray(bits_at(shots.events, np.arange(self._agent.board.checks)))
        solution = Solution.blank(len(syndromes), self._observables, in_full=shots.in_full)
        uncleared = np.zeros(len(syndromes), bool)
        step = _AT_ONCE * self._agent.batch
        for first in range(0, len(syndromes), step):
            corrections, uncleared[first : first + step], _ = play_out(self._agent, syndromes[first : first + step])
            owners, components = np.nonzero(corrections)
            solution = solution.extended(first + owners, components)
        solution.failure_probabilities[:] = solution.flip_probabilities[:] = np.nan
        left = np.flatnonzero(uncleared)
        solution = solution._replace(flips=solution.totals(self._flips))
        return solution.overruled(left, self._fallback.solve(shots.take(left))) if len(left) else solution

    def compile(self) -> None:
        self._fallback.compile()
        play_out(self._agent, self._agent.board.syndromes(self._agent.board.flips(np.arange(1))))
