"""Which circuits to evaluate: the user's files, a model's own, or the toric memory at several d and p."""

import functools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import stim

from toric_dist.circuits.css.memory import memories_of
from toric_dist.circuits.css.noise import DEFAULT_P, MODELS
from toric_dist.circuits.generated.names import (
    CSS_CHOICES,
    DEFAULT_D,
    DEFAULT_RATES,
    MAX_D,
    MAX_RATE,
    MAX_ROUNDS,
    MIN_D,
)
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.model.generic_noise import qubits_in
from toric_dist.circuits.model.source import CircuitLike, read_source
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED
from toric_dist.evaluation.circuit_points import CircuitPoint
from toric_dist.evaluation.sinter_names import families_of, stated_by, terms_in
from toric_dist.evaluation.sweep import listed
from toric_dist.storage.model_file import history_in
from toric_dist.storage.run_folder import find_model
from toric_dist.support.errors import InputError
from toric_dist.support.schema import number

_SUFFIXES = (".stim", ".dem", ".stim.gz", ".dem.gz")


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
    **css: Any,
) -> list[CircuitPoint]:
    """What is not stated follows the model's training."""
    path = None if model is None else find_model(model)
    trained = history_in(path or find_model(BUNDLED)).get("settings", {})
    point = functools.partial(CircuitPoint, model=path, search=search, device=device)
    rounds = None if rounds is None else number("rounds", rounds, 1, MAX_ROUNDS, whole=True)
    if css:
        if circuit is not None or d is not None:
            raise InputError("hx and hz give the code, so leave out the circuit and d")
        return [point(**fields) for fields in _of_checks(dict.fromkeys(CSS_CHOICES) | css, noise, p, rounds)]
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
        points = dict.fromkeys(point(**fields) for fields in _described(list(_each_of(circuit)), rounds))
        return sorted(points, key=lambda own: (own.family, own.d or 0, own.p or 0))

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


def _of_checks(
    css: dict[str, Any], noise: str | None, p: float | Iterable[float] | None, rounds: int | None
) -> Iterator[dict[str, Any]]:
    name = Path(noise or "uniform").name
    usual = DEFAULT_P if name.lower() in MODELS else None
    rates = [usual] if p is None else listed("p", [number("p", own, 0, MAX_RATE) for own in listed("p", p)])
    for circuit, basis, rate, count in memories_of(**css, noise=noise, rates=rates, rounds=rounds):
        yield {
            "circuit": str(circuit),
            "noise": f"{name},basis={basis}",
            "p": rate,
            "rounds": count,
            "qubits": len(qubits_in(circuit)),
        }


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


def _described(circuits: list[CircuitLike], rounds: int | None) -> Iterator[dict[str, Any]]:
    """As fields of their points. A folder is named from where the folders part."""
    paths = [Path(os.path.abspath(own)) if isinstance(own, str | os.PathLike) else None for own in circuits]  # noqa: PTH100 (a link's own name counts)
    common = os.path.commonpath([path.parent for path in paths if path] or [Path()])
    names = [path.relative_to(common).as_posix() if path else "given" for path in paths]
    stated = [stated_by(terms_in(name)) for name in names]
    for circuit, name, (numbers, _), family in zip(circuits, names, stated, families_of(stated), strict=True):
        source, (folder, _, noise) = read_source(circuit), name.rpartition("/")
        yield {
            "circuit": str(source),
            "noise": noise,
            "folder": folder,
            "family": family,
            "d": numbers.get("d"),
            "p": numbers.get("p"),
            "rounds": rounds or numbers.get("rounds"),
            "qubits": numbers.get("qubits") or (len(qubits_in(source)) if isinstance(source, stim.Circuit) else None),
        }
