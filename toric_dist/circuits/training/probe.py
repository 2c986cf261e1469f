"""Failures on fixed shots while training goes on, beside the control and correlated matching."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from toric_dist.circuits.decoder import Answers, ShotDecoder
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Shots
from toric_dist.circuits.training.network import PieceNetwork
from toric_dist.circuits.values.network import control
from toric_dist.training.task import Probe

NAMES = {"success": "model", "control": "control", "correlated": "correlated matching"}
"""The keys of a measurement, each a share of successes, and what they are called."""


class FixedShots:
    def __init__(self, problem: Problem, shots: Shots) -> None:
        self.problem = problem
        self.shots = shots

    @functools.cached_property
    def _decoder(self) -> ShotDecoder:
        return ShotDecoder(self.problem, control)

    @functools.cached_property
    def _decide(self) -> Any:
        return self._decoder.method.prepared(self._decoder.evidence(self.shots.events))

    def _answers(self, network: PieceNetwork | None) -> Answers:
        return self._decoder.answers(self._decide(network.values if network else control))

    def failures(self, network: PieceNetwork | None) -> int:
        return int((self._answers(network).classes != self.shots.classes).sum())

    def surprise(self, network: PieceNetwork | None) -> float:
        """The log loss of the confidences. It tells networks apart on far fewer shots than their failures do."""
        answers = self._answers(network)
        chances = np.where(answers.classes == self.shots.classes, 1 - answers.doubts, answers.doubts)
        return -float(np.log(np.maximum(chances, 1e-4)).sum())

    def loses_to_control(self, network: PieceNetwork) -> bool:
        return self.failures(network) > self.control_failures

    @functools.cached_property
    def control_failures(self) -> int:
        return self.failures(None)

    @functools.cached_property
    def correlated_failures(self) -> int:
        return int((peer("correlated", self.problem)(self.shots.events) != self.shots.classes).sum())


class CircuitProbe(Probe):
    def __init__(self, cases: Callable[[], list[FixedShots]], network: PieceNetwork) -> None:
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
        named = ((name, figures[key]) for key, name in NAMES.items() if key in figures)
        return "failures: " + ", ".join(f"{name} {round((1 - share) * figures['shots']):,}" for name, share in named)
