"""Which decoder a model and a circuit call for."""

import functools
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import stim

from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import Plan, plan_for
from toric_dist.circuits.decode.selection import select
from toric_dist.circuits.inputs.events import EventLayout
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import Places, places_in
from toric_dist.circuits.model.source import CircuitLike, Source, digest_of, error_model_of, read_source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED, CircuitModel, LeakageModel, load_circuit_model
from toric_dist.circuits.solvers.weighing.network import KernelNetwork, Scorer, control
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.schema import checked_effort
from toric_dist.support.words import as_words
from toric_dist.toric.lattice.recognition import Experiment, recognise

Engine = Callable[[Bits], Solution]
"""Decodes bit-packed shots."""


@dataclass(frozen=True)
class Choice:
    path: Path
    model: CircuitModel
    given: Source | None
    source: Source
    """What is decoded, and sampled from: the circuit that was given, or the model's own error model."""
    error_model: stim.DetectorErrorModel
    code_capacity: Experiment | None
    """Set if no model was named, and the circuit is the toric code with perfect measurements."""

    @functools.cached_property
    def plan(self) -> Plan:
        with announcing_compilation():
            return plan_for(self.error_model)

    @functools.cached_property
    def problem(self) -> ErrorModel:
        """Of whole shots, with every loop unrolled."""
        return self.plan.model if self.plan.leading == self.plan.detectors else ErrorModel.of(self.error_model)

    @property
    def layout(self) -> EventLayout:
        return EventLayout(self.plan.model, self.plan.detectors, self.plan.leading)

    @property
    def circuit(self) -> Source:
        """With its gates, if they can be had: a model that leaks holds them, and any other knows their file."""
        leakage = None if isinstance(self.given, stim.Circuit) else self.model.leakage
        if leakage and leakage.circuit.num_detectors == self.source.num_detectors:
            return leakage.circuit
        trained_on = self.model.history.get("settings", {}).get("circuit", "")
        if self.given is None and Path(trained_on).is_file():
            found = read_source(trained_on)
            if found.num_detectors == self.source.num_detectors:
                return found
        return self.source if self.given is None else self.given

    @property
    def uses_network(self) -> bool:
        """A network serves the circuit that it was trained on, and others that are like those it has met."""
        if self.model.is_for_matching != self.plan.model.is_matchable:
            return False
        own = self.model.error_model
        return (
            own is not None and own.without_tags().approx_equals(self.error_model.without_tags(), atol=1e-9)
        ) or is_familiar(self.plan.model)

    @functools.cached_property
    def learned_leakage(self) -> LeakageModel | None:
        """The model's, if this is its device: the same qubits, for any number of rounds."""
        learned, circuit = self.model.leakage, self.circuit
        is_its_device = (
            learned and isinstance(circuit, stim.Circuit) and circuit.num_qubits == learned.circuit.num_qubits
        )
        return learned if is_its_device else None

    @property
    def follows_leakage(self) -> bool:
        """Even where no flags are given."""
        return bool(self.learned_leakage and self.learned_leakage.weights) or states_leakage(self.circuit)

    @property
    def leakage(self) -> tuple[Places, Leakage]:
        places = places_in(self.circuit)
        if states_leakage(self.circuit):
            return places, Leakage.stated_in(places)
        learned = self.learned_leakage
        return places, learned.rates if learned and not learned.rates.is_stated else Leakage()

    @property
    def may_sum(self) -> bool:
        """Exact sums are the best for the error model; but a network that has met a device may know better."""
        return not (self.model.history.get("recorded") and self.uses_network)

    def pipeline(self, search: int, device: str) -> Pipeline:
        return pipeline_for(self.plan, self.scorer(device), search, may_sum=self.may_sum)

    def engine(self, search: int, device: str) -> Engine:
        search = checked_effort(search)
        if self.code_capacity:
            from toric_dist.api.code_capacity import CodeCapacityEngine

            # Only its search gives a confidence, and the least effort costs next to nothing.
            return CodeCapacityEngine(self.code_capacity, None, max(1, search), device)
        return functools.partial(_decode_packed, self.pipeline(search, device))

    def control(self, search: int) -> Engine:
        """The same decoder without its network."""
        if self.code_capacity:
            from toric_dist.api.code_capacity import code_capacity_control

            return code_capacity_control(self.code_capacity, search)
        return functools.partial(_decode_packed, pipeline_for(self.plan, control, search, may_sum=self.may_sum))

    def scorer(self, device: str) -> Scorer:
        scorer: Scorer = KernelNetwork(self.model.weights)
        if device != "cpu":
            from toric_dist.api.torch_values import on_device

            scorer = on_device(self.model, device)
        return scorer if self.uses_network else control


def pipeline_for(plan: Plan, scorer: Scorer, search: int, *, may_sum: bool = True) -> Pipeline:
    """With its kernels compiled."""
    with announcing_compilation():
        pipeline = Pipeline(plan, select(plan, scorer, search, may_sum=may_sum))
        pipeline.compile()
    return pipeline


def _decode_packed(pipeline: Pipeline, events: Bits) -> Solution:
    return pipeline(Shots.plain(as_words(events)))


def choose_model(model: str | os.PathLike[str] | None, circuit: CircuitLike | None) -> Choice:
    if model is None and circuit is None:
        raise InputError("name a model that was trained on a circuit, or a circuit, or both")
    path = find_model(BUNDLED if model is None else model)
    loaded = load_circuit_model(path)
    given = None if circuit is None else read_source(circuit)
    source = loaded.error_model if given is None or _is_fitted_to(loaded, given) else given
    if source is None:
        raise InputError(f"the model {model} was trained on many circuits, and holds none: name one with --circuit")
    error_model = error_model_of(source, warn=True)
    code_capacity = None
    if model is None:
        with suppress(InputError):
            code_capacity = recognise(error_model)
    return Choice(path, loaded, given, source, error_model, code_capacity)


def _is_fitted_to(model: CircuitModel, circuit: Source) -> bool:
    """A device's model knows better than the circuit that it started from, or than one which states no noise."""
    if not (recorded := model.history.get("recorded")) or model.error_model is None:
        return False
    is_ideal = isinstance(circuit, stim.Circuit) and circuit == circuit.without_noise()
    return recorded["circuit"] == digest_of(circuit) or (
        is_ideal and circuit.num_detectors == model.error_model.num_detectors
    )
