"""Points on circuits: a user's, a model's own, or the toric memory at several d and p."""

import dataclasses
import functools
import importlib.util
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import stim

from toric_dist.api.choice import Choice, choose_model
from toric_dist.api.decoding import Decoding
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.generated.names import DEFAULT_D, DEFAULT_RATES, MAX_D, MAX_RATE, MAX_ROUNDS, MIN_D
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.generic_noise import qubits_in, with_generic_noise
from toric_dist.circuits.model.source import CircuitLike, digest_of, parse_source, read_source, require_unrollable
from toric_dist.circuits.peers import PEERS, can_match, has_likely_errors, peer
from toric_dist.circuits.sampling import sample
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED
from toric_dist.evaluation.points import BLOCK, Guesser
from toric_dist.evaluation.results import Result
from toric_dist.evaluation.sinter_names import stated_in
from toric_dist.evaluation.sweep import listed
from toric_dist.storage.model_file import history_in
from toric_dist.storage.run_folder import find_model
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.errors import InputError, missing_extra, unknown_name
from toric_dist.support.schema import number
from toric_dist.support.words import as_bytes, as_words, class_of

DEFAULT_DECODERS = ("model", "control", "matching", "correlated")
_METHOD, _FORMER_METHOD = 3, 2
_ON_EDGES = ("matching", "correlated", "belief-matching")
"""The peers whose rows have always taken an error likelier than not to have struck."""
_SUFFIXES = (".stim", ".dem", ".stim.gz", ".dem.gz")
_STEPS = ("model", "table", "fitted", "untrained", "control")
"""Ours. Under leakage, each of the first four is the one before it without one step."""
_ALONE = ("agent", "bp-flip")
"""An agent without its fallback, and plain belief propagation under the same rule of flipping."""
_NO_CLASS = ~np.uint64(0)


@dataclass(frozen=True, kw_only=True)
class CircuitPoint:
    model: Path | None
    """None for the bundled models."""
    circuit: str | None = field(repr=False)
    """Its text; None for the model's own."""
    noise: str
    d: int | None = None
    p: float | None = None
    rounds: int | None = None
    qubits: int | None = None
    named: tuple[str, ...] = ()
    """The fields that only its file's name can state."""
    search: int = 0
    device: str = "cpu"
    control = "control"
    sampler: ClassVar[str] = f"stim {stim.__version__}"

    @property
    def choice(self) -> Choice:
        return chosen(self.model, self.circuit)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        digest = digest_of(self.choice.source)
        known = {"rounds": self.rounds, "qubits": self.qubits}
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

    def former_metadata(self, decoder: str, metadata: dict[str, Any]) -> dict[str, Any]:
        kept = {name: value for name, value in metadata.items() if name not in (*self.named, "qubits")}
        return {"d": None, "p": None} | kept | ({} if decoder in PEERS else {"method": _FORMER_METHOD})

    def blank_result(self, decoder: str) -> Result:
        search = self.search if decoder in _STEPS else 0
        stated: dict[str, Any] = {name: getattr(self, name) for name in ("d", "p", "noise", "rounds", "qubits")}
        return Result(decoder=decoder, search=search, **stated)

    @property
    def has_flags(self) -> bool:
        """Whether each shot's row goes on with its flags, bit-packed."""
        learned = self.choice.learned_leakage
        return bool(learned and learned.has_flags and not self.choice.leakage[0].reports.size)

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        choice = self.choice
        block, first = divmod(start, BLOCK)
        own = slice(first, stop - block * BLOCK)
        rng = np.random.default_rng([seed, int(self.identity["circuit"], 16), block])
        if not choice.follows_leakage and not self.has_flags:
            return sample(choice.source, BLOCK, rng).take(own)
        drawn = LeakySimulator(*choice.leakage, choice.error_model)(BLOCK, rng)
        rows = np.hstack([drawn.events, packed(drawn.flags)]) if self.has_flags else drawn.events
        return rows[own], class_of(drawn.flips[own])

    def guesser(self, decoder: str) -> Guesser:
        choice = self.choice
        size = (choice.plan.detectors + 7) // 8
        if decoder in PEERS:
            learned = choice.learned_leakage
            is_spread = learned and learned.weights and choice.source is choice.model.error_model
            problem = ErrorModel.of(learned.fitted) if learned and is_spread else choice.problem
            predict = peer(decoder, problem)
            predict(as_bytes(problem.reference_events, problem.detectors))  # PyMatching prepares on first use
            return lambda rows: (predict(np.ascontiguousarray(rows[:, :size])), 0)
        if choice.agent and decoder in ("model", *_ALONE):
            return _playing(decoder, choice, self.search, self.device)
        if decoder in ("model", "control") and not (choice.follows_leakage or self.has_flags):
            engine = choice.engine(self.search, self.device, with_network=decoder == "model")
            return lambda events: (engine(events).classes, 0)
        decoding = Decoding(with_steps_up_to(decoder, choice), self.search, self.device)
        takes_flags = self.has_flags and decoder in ("model", "table", "control")
        decoding.follows_leakage &= decoder not in ("fitted", "untrained")
        width = decoding.flags_layout.width if takes_flags else 0

        def guess(rows: Array) -> tuple[Indices, int]:
            flags = unpacked(rows[:, size:], width) if takes_flags else None
            return decoding.decode(Shots.plain(as_words(rows[:, :size])), counting_from(0), flags).classes, 0

        guess(np.zeros((1, size + (width + 7) // 8), np.uint8)[: int(takes_flags)])  # builds the table
        return guess


def _playing(decoder: str, choice: Choice, search: int, device: str) -> Guesser:
    assert choice.agent
    if decoder == "bp-flip":
        choice = dataclasses.replace(choice, agent=choice.agent._replace(weights={}))
    engine = choice.engine(search, device)

    def guess(events: Array) -> tuple[Indices, int]:
        solution = engine(events)
        fell_back = ~np.isnan(solution.failure_probabilities)
        return np.where(fell_back & (decoder in _ALONE), _NO_CLASS, solution.classes), int(fell_back.sum())

    return guess


def with_steps_up_to(decoder: str, choice: Choice) -> Choice:
    """The `control` of a network for leakage is the `table`, which without flags is the `fitted` model."""
    learned = choice.learned_leakage
    if decoder == "untrained":
        circuit = choice.circuit
        is_ideal = isinstance(circuit, stim.Circuit) and circuit == circuit.without_noise()
        return choose_model(BUNDLED, with_generic_noise(circuit) if is_ideal else circuit)
    if decoder == "model" or not learned:
        return choice
    model = choice.model._replace(leakage=learned._replace(weights={}, has_flags=False))
    if choice.source is not choice.model.error_model:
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
        steps = [name for name in _STEPS if name != "table" or has_flags or choice.leakage[0].reports.size]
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


def circuit_points(
    model: str | os.PathLike[str] | None,
    circuit: CircuitLike | Sequence[CircuitLike] | None,
    *,
    d: int | Iterable[int] | None,
    p: float | Iterable[float] | None,
    noise: str | None,
    rounds: int | None,
    search: int,
    device: str,
) -> list[CircuitPoint]:
    """What is not stated follows the model's training."""
    path = None if model is None else find_model(model)
    trained = history_in(path or find_model(BUNDLED)).get("settings", {})
    point = functools.partial(CircuitPoint, model=path, search=search, device=device)
    rounds = None if rounds is None else number("rounds", rounds, 1, MAX_ROUNDS, whole=True)
    if circuit is not None or (noise is None and trained.get("noise") == "given"):
        if (d, p, noise) != (None, None, None):
            raise InputError("d, p and noise describe a toric code, and a circuit has its own")
        if circuit is None:
            return [
                point(
                    circuit=None,
                    noise=Path(trained.get("circuit") or trained.get("checks") or "given").name,
                    rounds=rounds,
                )
            ]
        points = dict.fromkeys(point(**_described(each, rounds)) for each in _each_of(circuit))
        return sorted(points, key=lambda own: (stated_in(own.noise).family, own.d or 0, own.p or 0))

    noise = noise or trained.get("noise")
    if noise not in DEFAULT_RATES:
        raise InputError("name a circuit with --circuit, or add --noise phenomenological or circuit")
    own = trained if noise == trained.get("noise") else {}
    if d is None and rounds is None:
        rounds = own.get("rounds") or None
    distances = listed("d", (own.get("d") or DEFAULT_D) if d is None else d)
    distances = listed("d", [number("d", each, MIN_D, MAX_D, whole=True) for each in distances])
    rates = listed("p", (own.get("p") or DEFAULT_RATES[noise]) if p is None else p)
    rates = listed("p", [number("p", each, 0, MAX_RATE) for each in rates])
    memories = {(size, rate): toric_memory(size, rounds, rate, noise) for size in distances for rate in rates}
    return [
        point(circuit=str(memory), noise=noise, d=size, p=rate, rounds=rounds or size, qubits=len(qubits_in(memory)))
        for (size, rate), memory in memories.items()
    ]


def _each_of(circuits: CircuitLike | Sequence[CircuitLike]) -> Iterator[CircuitLike]:
    if isinstance(circuits, list | tuple) and not circuits:
        raise InputError("circuit is empty")
    for circuit in circuits if isinstance(circuits, list | tuple) else [circuits]:
        if isinstance(circuit, str | os.PathLike) and (folder := Path(circuit).expanduser()).is_dir():
            files = sorted(path for path in folder.glob("[!.]*") if path.name.lower().endswith(_SUFFIXES))
            if not files:
                raise InputError(f"the folder {folder} holds no .stim or .dem file")
            yield from files
        else:
            yield circuit


def _described(circuit: CircuitLike, rounds: int | None) -> dict[str, Any]:
    """As fields of its point."""
    name = Path(circuit).name if isinstance(circuit, str | os.PathLike) else "given"
    source, stated = read_source(circuit), stated_in(name)
    return {
        "circuit": str(source),
        "noise": name,
        "d": stated.d,
        "p": stated.p,
        "rounds": rounds or stated.rounds,
        "qubits": stated.qubits or (len(qubits_in(source)) if isinstance(source, stim.Circuit) else None),
        "named": ("d", "p", *([] if rounds else ["rounds"])),
    }
