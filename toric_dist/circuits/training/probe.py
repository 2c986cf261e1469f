"""Failures on fixed shots while training goes on, beside the control and correlated matching."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.choice import choose
from toric_dist.circuits.decoder import PieceDecoder, values_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.network import PieceNetwork
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Shots
from toric_dist.training.task import Probe

NAMES = {"success": "model", "control": "control", "correlated": "correlated matching"}
"""The keys of a measurement, each a share of successes, and what they are called."""


class FixedShots:
    """Proposals do not depend on the network, so they are made once."""

    def __init__(self, problem: Problem, shots: Shots) -> None:
        self.problem = problem
        self.shots = shots

    @functools.cached_property
    def _proposed(self) -> list[tuple[slice, Proposals]]:
        blocks = PieceDecoder(self.problem, None).propose(self.shots.events)
        return [(span, block._replace(corrections=block.corrections[:0].copy())) for span, block in blocks]

    def failures(self, network: PieceNetwork | None) -> int:
        failures = 0
        for span, proposals in self._proposed:
            classes, _ = choose(self.problem, proposals, values_of(network, proposals))
            failures += int((classes != self.shots.classes[span]).sum())
        return failures

    def surprise(self, network: PieceNetwork | None) -> float:
        """The log loss of the confidences. It tells networks apart on far fewer shots than their failures do."""
        total = 0.0
        for span, proposals in self._proposed:
            classes, confidence = choose(self.problem, proposals, values_of(network, proposals))
            chances = np.where(classes == self.shots.classes[span], confidence, 1 - confidence)
            total -= float(np.log(np.maximum(chances, 1e-4)).sum())
        return total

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
            "control": sum(case.failures(None) for case in cases),
            "correlated": sum(case.correlated_failures for case in cases),
        }
        return {"shots": shots} | {key: 1 - count / shots for key, count in failures.items()}

    def describe(self, figures: Mapping[str, Any]) -> str:
        counts = (f"{name} {round((1 - figures[key]) * figures['shots']):,}" for key, name in NAMES.items())
        return f"failures: {', '.join(counts)}"
