"""Which decoder a model and a circuit call for."""

import functools
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import stim

from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import Plan, plan_for, whole
from toric_dist.circuits.decode.selection import Specialist, select
from toric_dist.circuits.inputs.events import EventLayout
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.fitted_circuit import as_stated, shots_behind
from toric_dist.circuits.model.identity import couplers_of, is_alike, is_same_experiment
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import Places, places_in
from toric_dist.circuits.model.source import CircuitLike, Source, digest_of, error_model_of, read_source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.model_file import (
    BUNDLED,
    UNFITTED,
    CircuitModel,
    LeakageModel,
    load_circuit_model,
)
from toric_dist.circuits.solvers.weighing.network import KernelNetwork, Scorer, control
from toric_dist.storage.model_file import kind_of
from toric_dist.storage.run_folder import bundled_for, find_model
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.schema import checked_effort
from toric_dist.support.words import as_words, by_column, ones_in_both
from toric_dist.toric.lattice.recognition import Experiment, recognise

if TYPE_CHECKING:
    from toric_dist.circuits.agent.model_file import AgentModel
    from toric_dist.circuits.device.diagnosis.staleness import Staleness

Engine = Callable[[Bits], Solution]
"""Decodes bit-packed shots."""


_CODE_CAPACITY = "the toric code's own sums, because it is that code with perfect measurements"
_AGENT = "an agent, with the circuit decoder for the shots that it does not clear"


@dataclass(frozen=True)
class Choice:
    path: Path
    model: CircuitModel
    circuit: Source
    """With its gates, if the user gave them or the model holds them."""
    source: Source
    """What is decoded, and sampled from: the circuit that was given, or the model's own error model."""
    error_model: stim.DetectorErrorModel
    code_capacity: Experiment | None = None
    """Set if the circuit is the toric code with perfect measurements, unless a model for circuits was named."""
    toric_model: Path | None = None
    """For that code, if one was named. Unlike the bundled ones, it decodes by itself unless it is told to search."""
    agent: "AgentModel | None" = None
    """If one was named. `model` is then the bundled one, which takes the shots that the agent does not clear."""

    @functools.cached_property
    def plan(self) -> Plan:
        with announcing_compilation():
            return (
                whole(ErrorModel.of(self.error_model))
                if self.code_capacity or self.agent
                else plan_for(self.error_model)
            )

    @functools.cached_property
    def problem(self) -> ErrorModel:
        """Of whole shots, with every loop unrolled."""
        is_whole = self.plan.order is None and not self.plan.jumps
        return self.plan.model if is_whole else ErrorModel.of(self.error_model)

    @functools.cached_property
    def layout(self) -> EventLayout:
        return EventLayout(self.plan.model, self.plan.detectors, self.plan.leading, self.plan.order)

    @property
    def uses_network(self) -> bool:
        """A network serves the circuit that it was trained on, and others that are like those it has met."""
        if self.model.is_for_matching != self.plan.model.is_matchable or not (self.model.weights or self.model.guide):
            return False
        own = self.model.error_model
        return (own is not None and is_alike(own, self.error_model, 1e-9)) or is_familiar(self.plan.model)

    @functools.cached_property
    def learned_leakage(self) -> LeakageModel | None:
        """The model's, if this is its device: the same couplers, for any number of rounds."""
        own, circuit = self.model.circuit, self.circuit
        is_its_device = (
            self.model.leakage and isinstance(circuit, stim.Circuit) and couplers_of(circuit) == couplers_of(own)
        )
        return self.model.leakage if is_its_device else None

    @property
    def follows_leakage(self) -> bool:
        """Even where no flags are given."""
        return bool(self.learned_leakage and self.learned_leakage.is_followed) or states_leakage(self.circuit)

    @property
    def leakage(self) -> tuple[Places, Leakage]:
        places = places_in(self.circuit)
        if states_leakage(self.circuit):
            return places, Leakage.stated_in(places)
        learned = self.learned_leakage
        rates = learned.rates if learned and not learned.rates.is_stated else Leakage()
        return rates.places_in(self.circuit), rates

    @property
    def _is_recorded(self) -> bool:
        """Whether it decodes with the noise that training fitted to a device."""
        history = self.model.history
        return self.source is self.model.error_model and "recorded" in history and history.get("kept") not in UNFITTED

    @property
    def noisy_circuit(self) -> Source | None:
        """With the noise that is decoded, as nearly as gates can state it."""
        return self.model.fitted_circuit if self._is_recorded else self.circuit

    def doubt_of_its_fit(self, events: Bits) -> str | None:
        """Why it is out of date for these bit-packed shots."""
        return self._staleness.doubt(events) if self._staleness else None

    @functools.cached_property
    def _staleness(self) -> "Staleness | None":
        model, circuit = self.model, self.circuit
        shots = model.history["recorded"]["shots"] if self._is_recorded else shots_behind(circuit)
        if not shots or not isinstance(circuit, stim.Circuit) or states_leakage(circuit):
            return None
        from toric_dist.circuits.device.diagnosis.staleness import Staleness

        fitted = (model.leakage.fitted if model.leakage else self.error_model) if self._is_recorded else circuit
        return Staleness(fitted, as_stated(circuit), shots)

    @property
    def may_sum(self) -> bool:
        """Exact sums are the best for the error model; but a network that has met a device may know better."""
        return not (self.model.history.get("recorded") and self.uses_network)

    def pipeline(self, search: int, device: str, *, with_network: bool = True) -> Pipeline:
        search, specialist = checked_effort(search), None
        if experiment := self.code_capacity:
            from toric_dist.api.code_capacity import CodeCapacitySolver

            # Only its search gives a confidence, and the least effort costs next to nothing.
            effort = search if self.toric_model and with_network else max(1, search)
            network = (self.toric_model or find_model(bundled_for(experiment.noise))) if with_network else None
            build = functools.partial(CodeCapacitySolver, experiment, network, effort, device)
            specialist = Specialist(build, _CODE_CAPACITY)
        scorer = self.scorer(device) if with_network or self.agent else control
        if self.agent and with_network:
            from toric_dist.api.agents import agent_solver

            fallback = select(self.plan, scorer, search).solver_for
            specialist = Specialist(functools.partial(agent_solver, self.agent, self.problem, device, fallback), _AGENT)
        guide = self.model.guide if with_network and self.uses_network else None
        return pipeline_for(self.plan, scorer, search, may_sum=self.may_sum, specialist=specialist, guide=guide)

    def engine(self, search: int, device: str, *, with_network: bool = True, with_confidence: bool = True) -> Engine:
        pipeline = self.pipeline(search, device, with_network=with_network)
        return lambda events: pipeline(Shots.plain(as_words(events))._replace(with_confidence=with_confidence))

    def scorer(self, device: str) -> Scorer:
        if not self.model.weights:
            return control
        scorer: Scorer = KernelNetwork(self.model.weights)
        if device != "cpu":
            from toric_dist.api.torch_values import on_device

            scorer = on_device(self.model, device)
        return scorer if self.uses_network else control


def pipeline_for(plan: Plan, scorer: Scorer, search: int, **route: Any) -> Pipeline:
    """With its kernels compiled. `route` is as in `select`."""
    with announcing_compilation():
        pipeline = Pipeline(plan, select(plan, scorer, search, **route))
        pipeline.compile()
        nobody = np.zeros(0, np.int64)
        ones_in_both(by_column(np.zeros((1, 1), np.uint8), 1), nobody, nobody)  # with which shots are examined
    return pipeline


def choose_model(model: str | os.PathLike[str] | None, circuit: CircuitLike | None) -> Choice:
    if model is None and circuit is None:
        raise InputError("name a model that was trained on a circuit, or a circuit, or both")
    path = find_model(BUNDLED if model is None else model)
    kind = kind_of(path)
    if kind == "agent":
        return _with_an_agent(path, circuit)
    is_toric = circuit is not None and kind == "toric"
    loaded = load_circuit_model(find_model(BUNDLED) if is_toric else path)
    own, gates = loaded.error_model, loaded.circuit
    if circuit is None:
        if own is None:
            raise InputError(f"the model {model} was trained on many circuits, and holds none: name one with --circuit")
        return Choice(path, loaded, own if gates is None else gates, own, error_model_of(own))
    given = read_source(circuit)
    stated = error_model_of(given, warn=True)
    if is_toric:
        return Choice(path, loaded, given, given, stated, recognise(stated), path)
    if model is None:
        with suppress(InputError):
            return Choice(path, loaded, given, given, stated, recognise(stated))
    if own is not None and _stands_for_its_own(loaded, given, stated):
        return Choice(path, loaded, given, own, own)
    if loaded.leakage and not isinstance(given, stim.Circuit) and is_same_experiment(gates, given):
        return Choice(path, loaded, gates, given, stated)  # as from sinter, which passes no gates
    return Choice(path, loaded, given, given, stated)


def _with_an_agent(path: Path, circuit: CircuitLike | None) -> Choice:
    from toric_dist.circuits.agent.model_file import load_agent

    agent = load_agent(path)
    own = agent.error_model if agent.circuit is None else agent.circuit
    given = own if circuit is None else read_source(circuit)
    if states_leakage(given):
        raise InputError("this circuit states leakage or loss, which an agent does not follow; leave out the model")
    return Choice(
        path, load_circuit_model(find_model(BUNDLED)), given, given, error_model_of(given, warn=True), agent=agent
    )


def _stands_for_its_own(model: CircuitModel, given: Source, stated: stim.DetectorErrorModel) -> bool:
    """A model knows better than the circuit that its fit started from, or than one which states no noise."""
    if model.history.get("recorded", {}).get("circuit") == digest_of(given):
        return True
    if stated.num_errors or not isinstance(given, stim.Circuit) or states_leakage(given):
        return False
    if not is_same_experiment(given, model.error_model if model.circuit is None else model.circuit):
        raise InputError(
            "the circuit has no noise, and is not the one that the model was trained on; is it of the other basis? "
            "Give the model's own circuit or none, or else this one with its noise"
        )
    return True
