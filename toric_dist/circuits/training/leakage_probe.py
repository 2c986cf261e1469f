"""The network beside the decoders without it, on shots that it does not learn from."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import stim

from toric_dist.circuits.decode.leaky import Calibration, LeakyDecoder
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import plan_for
from toric_dist.circuits.decode.selection import select
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.inputs.leakage.priors import LeakagePriors
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.places import Places
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.network import KernelNetwork, control
from toric_dist.circuits.training.leakage_network import LeakageNetwork
from toric_dist.circuits.training.leaky_origin import LeakyOrigin, Truth
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Flags, Floats
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.support.words import as_words, class_of
from toric_dist.training.parts import Probe

_SECOND_LOOKS = {False: 0.2, True: 0.35}
"""The least share of shots that gets one, without flags and with them: flags leave rarer failures to be found."""
_MOST_DOUBTFUL = 1e-3
_MOST_EVENTS = {True: 12_000_000, False: 1_000_000}
"""Shots times detectors, where they can be matched and where not, so that a checkpoint takes some seconds."""


class HeldBack:
    def __init__(
        self,
        places: Places,
        origin: LeakyOrigin,
        logical_weights: Callable[[bool], Mapping[str, Array]],
        simulated: int,
    ) -> None:
        """Where no shots were recorded with their classes, so many are `simulated`."""
        self._places, self._origin, self._logical_weights = places, origin, logical_weights
        self._pipeline = self._pipeline_for(origin.ordinary)
        self._errors = summed(mechanisms_of(origin.ordinary))
        self.is_matchable = self._pipeline.plan.model.is_matchable
        most = max(500, _MOST_EVENTS[self.is_matchable] // places.detectors)
        if (truth := origin.truth) is None:
            simulator = LeakySimulator(places, origin.leakage, origin.ordinary)
            drawn = simulator(min(most, max(simulated, 500)), np.random.default_rng(PROBE_STREAM))
            truth = Truth(drawn.events, class_of(drawn.flips), packed(drawn.flags) if origin.has_flags else None)
        own = slice(None, None, -(-len(truth.classes) // most))
        self._shots, self._classes = Shots.plain(as_words(truth.events[own])), truth.classes[own]
        self._flags = None if truth.flags is None else unpacked(truth.flags[own], places.measurements)

    def __len__(self) -> int:
        return len(self._classes)

    @property
    def controls(self) -> dict[str, int]:
        """The failures of the decoders that have no network for leakage, the simplest last."""
        return {name: int(are_wrong.sum()) for name, are_wrong in self._mistakes.items()}

    @functools.cached_property
    def _mistakes(self) -> dict[str, Flags]:
        results = {"table": self._decoder({})(self._shots, self._flags)}
        for name, dem in (("fitted", self._origin.fitted), ("untrained", self._origin.stated)):
            results[name] = self._pipeline_for(dem)(self._shots)
        return {name: self._are_wrong(result) for name, result in results.items()}

    def judged(self, weights: Mapping[str, Array]) -> tuple[str, int]:
        """The decoder to keep, and the network's failures. It is dearer, so it must lead by a standard error."""
        controls, are_wrong = self.controls, self._are_wrong(self._decoder(weights)(self._shots, self._flags))
        best, failures = min(reversed(controls), key=controls.__getitem__), int(are_wrong.sum())
        standard_error = (are_wrong != self._mistakes[best]).sum() ** 0.5
        kept = "network" if controls[best] - failures > standard_error else best
        return kept, failures

    @functools.cached_property
    def doubtful(self) -> float:
        """A better code fails only in shots that look safer, so the bar follows the shots."""
        failing = self._pipeline(self._shots).failure_probabilities
        return min(_MOST_DOUBTFUL, float(np.quantile(failing, 1 - _SECOND_LOOKS[self._origin.has_flags])))

    def failures(self, weights: Mapping[str, Array]) -> int:
        return int(self._are_wrong(self._decoder(weights)(self._shots, self._flags)).sum())

    def calibrations(self, weights: Mapping[str, Array]) -> tuple[Calibration, Calibration]:
        decoder = self._decoder(weights)
        results = [decoder(self._shots, flags) for flags in ([None] if self._flags is None else [None, self._flags])]
        found = [_calibration(result.failure_probabilities, self._are_wrong(result)) for result in results]
        return found[0], found[-1]

    def _decoder(self, weights: Mapping[str, Array]) -> LeakyDecoder:
        priors = LeakagePriors(self._places, self._origin.leakage, self._errors, weights)
        return LeakyDecoder(self._pipeline, priors, self.doubtful if weights else 0)

    def _are_wrong(self, result: Solution) -> Flags:
        return np.asarray(result.classes != self._classes)

    def _pipeline_for(self, dem: stim.DetectorErrorModel) -> Pipeline:
        plan = plan_for(dem)
        uses_network = plan.model.is_matchable and is_familiar(plan.model)
        return Pipeline(plan, select(plan, KernelNetwork(self._logical_weights(True)) if uses_network else control))


def _calibration(failing: Floats, is_wrong: Flags) -> Calibration:
    """The likeliest, leaning towards no change."""
    from scipy.optimize import minimize

    def surprise(own: Floats) -> float:
        mapped = Calibration(*own).of(failing).clip(1e-12, 1 - 1e-12)
        return float(-np.log(np.where(is_wrong, mapped, 1 - mapped)).sum() + ((own - (1, 0)) ** 2) @ (8, 1))

    return Calibration(*minimize(surprise, (1, 0), bounds=((0.3, 1.5), (-2, 2))).x.tolist())


class LeakageProbe(Probe):
    measures_the_model = False  # which may hold no network; the outcome gives the last figures

    def __init__(self, held_back: Callable[[], HeldBack], network: LeakageNetwork) -> None:
        self._held_back = held_back  # made in the probe's own thread
        self._network = network

    def measure(self) -> dict[str, Any]:
        held_back = self._held_back()
        failures = {"success": held_back.failures(self._network.decoding_weights()), **held_back.controls}
        failures["control"] = min(held_back.controls.values())
        return {"shots": len(held_back)} | {key: 1 - count / len(held_back) for key, count in failures.items()}

    def describe(self, figures: Mapping[str, Any]) -> str:
        names = {"success": "network", "table": "table", "fitted": "fitted", "untrained": "untrained"}
        counts = (
            f"{name} {round((1 - figures[key]) * figures['shots']):,}" for key, name in names.items() if key in figures
        )
        return f"failures: {', '.join(counts)}"
