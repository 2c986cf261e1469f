"""Points on circuits: a user's, a model's own, or the toric memory at several d and p."""

import functools
import importlib.util
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import stim

from toric_dist.api.engines import Choice, choose_model
from toric_dist.circuits.generated.names import DEFAULT_D, DEFAULT_RATES, MAX_D, MAX_RATE, MAX_ROUNDS, MIN_D
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.model.source import CircuitLike, digest_of, parse_source, read_source, require_unrollable
from toric_dist.circuits.peers import PEERS, can_match, peer
from toric_dist.circuits.sampling import sample
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED, load_circuit_model
from toric_dist.evaluation.points import BLOCK, Guesser
from toric_dist.evaluation.results import Result
from toric_dist.evaluation.sweep import listed
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.errors import InputError, missing_extra, unknown_name
from toric_dist.support.schema import number
from toric_dist.support.words import as_bytes

DEFAULT_DECODERS = ("model", "control", "matching", "correlated")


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
    search: int = 0
    device: str = "cpu"
    control = "control"
    sampler: ClassVar[str] = f"stim {stim.__version__}"
    method = 2

    @property
    def choice(self) -> Choice:
        return chosen(self.model, self.circuit)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        digest = digest_of(self.choice.source)
        return {"circuit": digest} | ({"rounds": self.rounds} if self.rounds else {})

    def blank_result(self, decoder: str) -> Result:
        search = self.search if decoder in ("model", "control") else 0
        return Result(decoder=decoder, d=self.d, p=self.p, noise=self.noise, rounds=self.rounds, search=search)

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        block, first = divmod(start, BLOCK)
        rng = np.random.default_rng([seed, int(self.identity["circuit"], 16), block])
        return sample(self.choice.source, BLOCK, rng).take(slice(first, stop - block * BLOCK))

    def guesser(self, decoder: str) -> Guesser:
        choice = self.choice
        if decoder in PEERS:
            predict = peer(decoder, choice.problem)
            predict(
                as_bytes(choice.problem.reference_events, choice.problem.detectors)
            )  # PyMatching prepares on first use
            return lambda events: (predict(events), 0)
        engine = choice.control(self.search) if decoder == "control" else choice.engine(self.search, self.device)
        return lambda events: (engine(events).classes, 0)


@functools.lru_cache(2)
def chosen(model: Path | None, circuit: str | None) -> Choice:
    return choose_model(model, None if circuit is None else parse_source(circuit, "the circuit"))


def circuit_decoders(decoders: str | Iterable[str] | None, choice: Choice) -> tuple[str, ...]:
    """The model never goes without its control."""
    require_unrollable(choice.source)
    names = listed("decoders", decoders or (DEFAULT_DECODERS if can_match(choice.problem) else DEFAULT_DECODERS[:2]))
    for name in names:
        if name not in ("model", "control", *PEERS):
            raise unknown_name("decoder for a circuit", name, ("model", "control", *PEERS))
        if name in PEERS and not importlib.util.find_spec(PEERS[name].module):
            raise missing_extra(f"the decoder {name}", PEERS[name].extra)
    if "model" in names and "control" not in names:
        names.append("control")
    return tuple(names)


def circuit_points(
    model: str | os.PathLike[str] | None,
    circuit: CircuitLike | None,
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
    trained = load_circuit_model(path or find_model(BUNDLED)).history.get("settings", {})
    point = functools.partial(CircuitPoint, model=path, search=search, device=device)
    rounds = None if rounds is None else number("rounds", rounds, 1, MAX_ROUNDS, whole=True)
    if circuit is not None or (noise is None and trained.get("noise") == "given"):
        if (d, p, noise) != (None, None, None):
            raise InputError("d, p and noise describe a toric code, and a circuit has its own")
        named = trained.get("circuit") if circuit is None else circuit
        name = Path(named).name if isinstance(named, str | os.PathLike) else "given"
        return [point(circuit=None if circuit is None else str(read_source(circuit)), noise=name, rounds=rounds)]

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
    return [
        point(circuit=str(toric_memory(size, rounds, rate, noise)), noise=noise, d=size, p=rate, rounds=rounds or size)
        for size in distances
        for rate in rates
    ]
