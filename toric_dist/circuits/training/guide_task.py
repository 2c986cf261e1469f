"""Refining the guide for one circuit that cannot be matched."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.circuits.sampling import Sample, sample
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE, Guide, fitted_guide
from toric_dist.circuits.solvers.weighing.model_file import CircuitModel, load_circuit_model, save_circuit_model
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.circuits.training.guide import RECORD, FailedLooks, GuideNetwork, ranking_losses
from toric_dist.circuits.training.probe import described
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.circuits.training.task import KEPT_CONTROL, OneCircuit, affordable
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.lanes import LANES_32
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.training.network import Network
from toric_dist.training.parts import Probe
from toric_dist.training.task import Task


class GuideTask(Task):
    record = RECORD
    settings: CircuitSettings

    def __init__(self, origin: OneCircuit) -> None:
        """The `origin` keeps the circuit."""
        super().__init__(origin.settings)
        self._origin = origin

    def network(self) -> GuideNetwork:
        return GuideNetwork()

    def act(self, network: Any, rng: np.random.Generator, progress: float) -> Mapping[str, Array]:
        draws = -(-affordable(self.settings.envs, self._origin.problem) // LANES_32)
        records = np.concatenate([self._looks.draw(rng) for _ in range(draws)])[: self.settings.envs]
        return {name: records[name].copy() for name in RECORD.names or ()}

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Tensor:
        return ranking_losses(network, examples)

    def probe(self, network: Network) -> Probe:
        assert isinstance(network, GuideNetwork)
        return _GuideProbe(self, network)

    def failures(self, guide: Guide) -> int:
        """On the probe's shots. Any guide gets regions of the same size, and so takes the control's time."""
        search, known = Searcher(self._origin.problem, guide=guide)(self.probed.events)
        return int((search.result.classes ^ known.classes != self.probed.classes).sum())

    @functools.cached_property
    def control_failures(self) -> int:
        return self.failures(NO_GUIDE)

    @functools.cached_property
    def probed(self) -> Sample:
        count = affordable(self.settings.probe_shots, self._origin.problem)
        return sample(self._origin.error_model, count, np.random.default_rng(PROBE_STREAM))

    @functools.cached_property
    def _looks(self) -> FailedLooks:
        model = self._origin.problem.components
        return FailedLooks(model, EnsembleSolver(model, control, 0))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        """A guide that loses to the control on the probe is left out. A checkpoint still has it."""
        assert isinstance(network, GuideNetwork)
        model = CircuitModel({}, False, self._origin.error_model, history, self._origin.circuit, guide=network.guide)
        if self.settings.probe_shots and self.failures(network.guide) > self.control_failures:
            model = model._replace(guide=None, history=history | {"kept": KEPT_CONTROL})
        save_circuit_model(path, model)

    def read_weights(self, path: Path) -> Floats:
        return GuideNetwork.of(load_circuit_model(path).guide or fitted_guide()).flat_weights()

    def check(self) -> None:
        self._origin.check()

    def prepare(self) -> None:
        self._origin.prepare()

    def outcome(self, path: Path) -> list[str]:
        return self._origin.outcome(path)

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        return self._origin.working_memory(on_cpu=on_cpu)


class _GuideProbe(Probe):
    def __init__(self, task: GuideTask, network: GuideNetwork) -> None:
        self._task, self._network = task, network

    def measure(self) -> dict[str, Any]:
        shots = len(self._task.probed.classes)
        failures = {"success": self._task.failures(self._network.guide), "control": self._task.control_failures}
        return {"shots": shots} | {key: 1 - count / shots for key, count in failures.items()}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return described(figures)
