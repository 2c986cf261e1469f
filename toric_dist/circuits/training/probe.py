"""Failures on fixed shots while training goes on, beside the control and correlated matching."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Sample
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.circuits.solvers.weighing.solver import Search
from toric_dist.circuits.training.network import LogicalNetwork
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.training.parts import Probe

NAMES = {"success": "model", "control": "control", "correlated": "correlated matching"}
"""The keys of a measurement, each a share of successes, and what they are called."""


class FixedShots:
    def __init__(self, problem: ErrorModel, shots: Sample) -> None:
        self.problem = problem
        self.shots = shots

    @functools.cached_property
    def _searched(self) -> tuple[Searcher, Search, Solution]:
        searcher = Searcher(self.problem)
        return searcher, *searcher(self.shots.events)

    def _result(self, network: LogicalNetwork | None) -> Solution:
        searcher, search, known = self._searched
        return searcher.reweighed(search, known, network.values if network else control)

    def failures(self, network: LogicalNetwork | None) -> int:
        return int((self._result(network).classes != self.shots.classes).sum())

    def surprise(self, network: LogicalNetwork | None) -> float:
        """The log loss of the confidences. It tells networks apart on far fewer shots than their failures do."""
        result = self._result(network)
        failing = result.failure_probabilities
        probabilities = np.where(result.classes == self.shots.classes, 1 - failing, failing)
        return -float(np.log(np.maximum(probabilities, 1e-4)).sum())

    def loses_to_control(self, network: LogicalNetwork) -> bool:
        return self.failures(network) > self.control_failures

    @functools.cached_property
    def control_failures(self) -> int:
        return self.failures(None)

    @functools.cached_property
    def correlated_failures(self) -> int:
        return int((peer("correlated", self.problem)(self.shots.events) != self.shots.classes).sum())


class CircuitProbe(Probe):
    def __init__(self, cases: Callable[[], list[FixedShots]], network: LogicalNetwork) -> None:
        self._cases = functools.cache(cases)  # made in the probe's own thread
        self._network = network

    def measure(self) -> dict[str, Any]:
        cases = self._cases()
        shots = sum(len(case.shots.classes) for case in cases)
        failures = {
            "success": sum(case.failures(self._network) for case in cases),
            "control": sum(case.control_failures for case in cases),
        }
        if all(case.problem.is_matchable for case in cases):
            failures["correlated"] = sum(case.correlated_failures for case in cases)
        return {"shots": shots} | {key: 1 - count / shots for key, count in failures.items()}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return described(figures)


def described(figures: Mapping[str, Any]) -> str:
    named = ((name, figures[key]) for key, name in NAMES.items() if key in figures)
    return "failures: " + ", ".join(f"{name} {round((1 - share) * figures['shots']):,}" for name, share in named)
