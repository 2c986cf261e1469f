"""A circuit, an error model or a check matrix, as an agent's arena."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.agent.credit import warnings_at_the_end
from toric_dist.agent.rollout import play_out
from toric_dist.agent.task import Arena
from toric_dist.circuits.agent.agent import GraphAgent
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import AgentModel, load_agent, save_agent
from toric_dist.circuits.agent.network import GraphNetwork
from toric_dist.circuits.agent.settings import CircuitAgentSettings
from toric_dist.circuits.inputs.matrices import listing_from
from toric_dist.circuits.model.mechanisms import to_errors, to_model
from toric_dist.circuits.model.source import Source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.peers import can_match, peer
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.circuits.training.run_circuit import RunCircuit
from toric_dist.storage.matrix_file import read_matrix
from toric_dist.storage.run_folder import RunFolder
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Floats
from toric_dist.support.errors import InputError
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.support.words import as_bytes, class_of
from toric_dist.training.messages import Field
from toric_dist.training.network import Network, seeded
from toric_dist.training.parts import Probe

_KEPT = 50  # times `width` numbers, for each component


class CircuitArena(RunCircuit, Arena):
    settings: CircuitAgentSettings
    board: TannerBoard

    def __init__(self, settings: CircuitAgentSettings, run: RunFolder | None) -> None:
        self.settings, self.run = settings, run
        self.board = board = TannerBoard.of(self.problem)
        self.planes = Field((board.checks + board.n,), np.int8)
        self.activations = _KEPT * settings.width * board.n

    @functools.cached_property
    def source(self) -> Source:
        settings = self.settings
        if not settings.checks:
            return super().source
        first, checks_file = settings.alist_first or None, Path(settings.checks).expanduser()
        observables = read_matrix(Path(settings.observables).expanduser(), lambda shape: shape[0] <= shape[1], first)
        checks = read_matrix(checks_file, lambda shape: shape[1] == observables.shape[-1], first)
        listing = listing_from(checks, settings.p, observables)
        return to_model(to_errors(listing.errors), listing.detectors, listing.observables)

    def check(self) -> None:
        if states_leakage(self.circuit):
            raise InputError(
                "an agent's episodes have no leakage; leave out the preset to train the circuit decoder on it"
            )
        if not self.problem.components.flips.any():
            raise InputError("no error flips both a detector and an observable, so there is nothing to learn")
        self._require_unchanged()

    def network(self) -> GraphNetwork:
        return GraphNetwork(self.settings, self.board)

    def agent(self, network: Network) -> GraphAgent:
        assert isinstance(network, GraphNetwork)
        return GraphAgent(network)

    def probe(self, network: Network) -> Probe:
        return _AgentProbe(self, self.agent(network))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        save_agent(path, AgentModel(self.settings, network.named_arrays(), history, self.error_model, self.circuit))

    def read_weights(self, path: Path) -> Floats:
        return GraphAgent.of(load_agent(path), self.board).network.flat_weights()


class _AgentProbe(Probe):
    """The agent alone, whose fallbacks are failures, beside plain belief propagation and matching."""

    def __init__(self, arena: CircuitArena, agent: GraphAgent) -> None:
        self._arena, self._agent = arena, agent

    def measure(self) -> dict[str, Any]:
        success, cleared = self._played_by(self._agent)
        return {"agent": success, "cleared": cleared, **self._baselines}

    def describe(self, figures: Mapping[str, Any]) -> str:
        names = {"agent": "agent alone", "bp_flip": "bp-flip", "matching": "matching"}
        return "failures: " + ", ".join(
            f"{name} {1 - figures[key]:.4f}" for key, name in names.items() if key in figures
        )

    def warnings(self, figures: Mapping[str, Any]) -> list[str]:
        return warnings_at_the_end(figures["cleared"])

    @functools.cached_property
    def _shots(self) -> Sample:
        return sample(self._arena.error_model, self._arena.settings.probe_shots, np.random.default_rng(PROBE_STREAM))

    @functools.cached_property
    def _baselines(self) -> dict[str, float]:
        arena = self._arena
        figures = {"bp_flip": self._played_by(arena.agent(seeded(arena.network)))[0]}
        if can_match(arena.problem):
            figures["matching"] = float(
                np.mean(peer("matching", arena.problem)(self._shots.events) == self._shots.classes)
            )
        return figures

    def _played_by(self, agent: GraphAgent) -> tuple[float, float]:
        problem = self._arena.problem
        events = self._shots.events ^ as_bytes(problem.reference_events, problem.detectors)
        corrections, fallbacks, _ = play_out(agent, unpacked(events, problem.detectors))
        is_right = agent.board.classes(corrections) ^ class_of(problem.reference_flips) == self._shots.classes
        return float(np.mean(is_right & ~fallbacks)), float(np.mean(~fallbacks))
