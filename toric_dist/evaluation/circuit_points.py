"""A point on a circuit, and the decoders that suit it."""

import dataclasses
import functools
import hashlib
import importlib.util
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import stim

from toric_dist.api.choice import Choice, choose_model
from toric_dist.api.decoding import Decoding
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.device.lost_atoms import LossSimulator
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.generic_noise import with_generic_noise
from toric_dist.circuits.model.source import digest_of, parse_source, require_unrollable
from toric_dist.circuits.model.stated_leakage import states_loss
from toric_dist.circuits.peers import PEERS, can_match, has_likely_errors, peer
from toric_dist.circuits.sampling import sample
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED, LeakageModel
from toric_dist.evaluation.points import BLOCK, Guesser, Guesses, Point
from toric_dist.evaluation.results import Result
from toric_dist.evaluation.sweep import listed
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.errors import InputError, missing_extra, unknown_name
from toric_dist.support.words import as_bytes, as_words, bits_at, class_of

DEFAULT_DECODERS = ("model", "control", "matching", "correlated")
_METHOD, _FORMER_METHOD = 3, 2
_ON_EDGES = ("matching", "correlated", "belief-matching")
"""The peers whose rows have always taken an error likelier than not to have struck."""
_STEPS = ("model", "unflagged", "table", "fitted", "untrained", "control")
"""Ours. Under leakage or loss, `unflagged` is the model without flags, and the next three each lack a further step."""
_ALONE = ("agent", "bp-flip")
"""An agent without its fallback, and plain belief propagation under the same rule of flipping."""
_NO_CLASS = ~np.uint64(0)


@dataclass(frozen=True, kw_only=True)
class CircuitPoint(Point):
    model: Path | None
    """None for the bundled models."""
    circuit: str | None = field(repr=False)
    """Its text; None for the model's own."""
    noise: str
    d: int | None = None
    p: float | None = None
    rounds: int | None = None
    qubits: int | None = None
    folder: str = ""
    """Where circuits come from several."""
    family: str | None = None
    postselect: tuple[int, ...] = ()
    """Detectors that must not fire."""
    search: int = 0
    device: str = "cpu"
    sampler: ClassVar[str] = f"stim {stim.__version__}"

    @property
    def choice(self) -> Choice:
        return chosen(self.model, self.circuit)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        digest = digest_of(self.choice.source)
        postselected = self.postselect and hashlib.sha256(str(self.postselect).encode()).hexdigest()[:16]
        known: dict[str, Any] = {
            "rounds": self.rounds,
            "qubits": self.qubits,
            "observables": self.choice.source.num_observables,
        }
        known |= {"noise": self.noise, "folder": self.folder, "postselected": postselected}
        known["loss"] = "simulated" * states_loss(self.choice.circuit)  # so that rows which ignored it are not resumed
        return {"circuit": digest} | {name: value for name, value in known.items() if value}

    @functools.cached_property
    def model_is_control(self) -> bool:
        choice = self.choice
        return not (choice.agent or choice.uses_network or choice.code_capacity or choice.learned_leakage)

    @functools.cached_property
    def _has_likely_errors(self) -> bool:
        return has_likely_errors(self.choice.problem)

    def method_of(self, decoder: str) -> int:
        if decoder not in PEERS:
            return _METHOD
        return PEERS[decoder].method + (decoder not in _ON_EDGES and self._has_likely_errors)

    def former_methods_of(self, decoder: str) -> tuple[int, ...]:
        return () if decoder in PEERS else (_FORMER_METHOD,)

    def blank_result(self, decoder: str) -> Result:
        search = self.search if decoder in _STEPS else 0
        stated: dict[str, Any] = {name: getattr(self, name) for name in ("d", "p", "rounds", "qubits", "family")}
        noise = f"{self.folder}/{self.noise}" if self.folder else self.noise
        return Result(
            decoder=decoder, search=search, noise=noise, observables=self.identity.get("observables"), **stated
        )

    @property
    def has_flags(self) -> bool:
        """Whether each shot's row goes on with its flags, bit-packed."""
        learned = self.choice.learned_leakage
        return states_loss(self.choice.circuit) or bool(
            learned and learned.has_flags and not self.choice.leakage[0].reports.size
        )

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        choice = self.choice
        block, first = divmod(start, BLOCK)
        own = slice(first, stop - block * BLOCK)
        rng = np.random.default_rng([seed, int(self.identity["circuit"], 16), block])
        if not choice.follows_leakage and not self.has_flags:
            return sample(choice.source, BLOCK, rng).take(own)
        drawn = _simulator_for(choice)(BLOCK, rng)
        rows = np.hstack([drawn.events, packed(drawn.flags)]) if self.has_flags else drawn.events
        return rows[own], class_of(drawn.flips[own])

    def postselected(self, shots: Array, truth: Indices) -> tuple[Array, Indices]:
        if not self.postselect:
            return shots, truth
        is_kept = ~bits_at(shots, np.array(self.postselect)).any(axis=1)
        return shots[is_kept], truth[is_kept]

    def guesser(self, decoder: str) -> Guesser:
        choice = self.choice
        size = (choice.plan.detectors + 7) // 8
        if decoder in PEERS:
            learned = choice.learned_leakage
            is_spread = learned and learned.is_followed and choice.source is choice.model.error_model
            problem = ErrorModel.of(learned.fitted) if learned and is_spread else choice.problem
            predict = peer(decoder, problem)
            predict(as_bytes(problem.reference_events, problem.detectors))  # PyMatching prepares on first use
            return lambda rows: Guesses(predict(np.ascontiguousarray(rows[:, :size])))
        if choice.agent and decoder in ("model", *_ALONE):
            return _playing(decoder, choice, self.search, self.device)
        if decoder in ("model", "control") and not (choice.follows_leakage or self.has_flags):
            engine = choice.engine(self.search, self.device, with_network=decoder == "model")
            return lambda events: _guesses(engine(events))
        decoding = Decoding(with_steps_up_to(decoder, choice), self.search, self.device)
        takes_flags = self.has_flags and decoder in ("model", "table", "control")
        decoding.follows_leakage &= decoder not in ("fitted", "untrained")
        width = decoding.flags_layout.width if takes_flags else 0

        def guess(rows: Array) -> Guesses:
            flags = unpacked(rows[:, size:], width) if takes_flags else None
            return _guesses(decoding.decode(Shots.plain(as_words(rows[:, :size])), counting_from(0), flags))

        guess(np.zeros((1, size + (width + 7) // 8), np.uint8)[: int(takes_flags)])  # builds the table
        return guess


def _simulator_for(choice: Choice) -> LeakySimulator | LossSimulator:
    places, leakage = choice.leakage
    if not leakage.is_loss:
        return LeakySimulator(places, leakage, choice.error_model)
    if choice.source is choice.circuit:
        return LossSimulator(choice.circuit, places, leakage)
    return LossSimulator(choice.circuit.without_noise(), places, leakage, choice.error_model)


def _guesses(solution: Solution) -> Guesses:
    return Guesses(solution.classes, failure_probabilities=solution.failure_probabilities)


def _playing(decoder: str, choice: Choice, search: int, device: str) -> Guesser:
    assert choice.agent
    if decoder == "bp-flip":
        choice = dataclasses.replace(choice, agent=choice.agent._replace(weights={}))
    engine = choice.engine(search, device)

    def guess(events: Array) -> Guesses:
        solution = engine(events)
        fell_back = ~np.isnan(solution.failure_probabilities)
        return Guesses(np.where(fell_back & (decoder in _ALONE), _NO_CLASS, solution.classes), int(fell_back.sum()))

    return guess


def with_steps_up_to(decoder: str, choice: Choice) -> Choice:
    """The `control` of a network for leakage is the `table`."""
    learned = choice.learned_leakage
    if decoder == "untrained":
        circuit = choice.circuit
        is_ideal = isinstance(circuit, stim.Circuit) and circuit == circuit.without_noise()
        return choose_model(BUNDLED, with_generic_noise(circuit) if is_ideal else circuit)
    if decoder == "model" or not learned:
        return choice
    kept = learned._replace(has_flags=False)  # which spares the note that they are missing
    if decoder != "unflagged" and learned.weights:
        kept = LeakageModel(learned.rates, learned.fitted, False, is_followed=True)
    model = choice.model._replace(leakage=kept)
    if decoder != "fitted" or choice.source is not choice.model.error_model:
        return dataclasses.replace(choice, model=model)
    model = model._replace(error_model=learned.fitted)
    return dataclasses.replace(choice, model=model, source=learned.fitted, error_model=learned.fitted)


@functools.lru_cache(2)
def chosen(model: Path | None, circuit: str | None) -> Choice:
    return choose_model(model, None if circuit is None else parse_source(circuit, "the circuit"))


def circuit_decoders(decoders: str | Iterable[str] | None, choice: Choice, *, has_flags: bool) -> tuple[str, ...]:
    """The model never goes without its control."""
    require_unrollable(choice.source)
    usual: tuple[str, ...] = DEFAULT_DECODERS if can_match(choice.problem) else DEFAULT_DECODERS[:2]
    if choice.learned_leakage or has_flags or choice.follows_leakage:
        left_out = ["unflagged"] * (not has_flags or not choice.follows_leakage)
        left_out += ["table"] * (not has_flags and not choice.follows_leakage)
        left_out += ["table", "fitted"] * (states_loss(choice.circuit) and not choice.learned_leakage)
        steps = [name for name in _STEPS if name not in left_out]
        usual = (*steps, *usual[3:])
    names = available_decoders(decoders or (usual[0], *_ALONE * bool(choice.agent), *usual[1:]), _ALONE)
    if not choice.agent and set(names) & set(_ALONE):
        raise InputError("agent and bp-flip need an agent as the model: a run of --preset pure or rewards")
    if "model" in names and "control" not in names:
        names.append("control")
    return tuple(names)


def available_decoders(decoders: str | Iterable[str], more: tuple[str, ...] = ()) -> list[str]:
    names = listed("decoders", decoders)
    for name in names:
        if name not in (known := (*_STEPS, *more, *PEERS)):
            raise unknown_name("decoder for a circuit", name, known)
        if name in PEERS and not importlib.util.find_spec(PEERS[name].module):
            raise missing_extra(f"the decoder {name}", PEERS[name].extra)
    return names
