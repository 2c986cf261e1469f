"""The error rate of each gate and qubit: from a named model, or from a device's file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from toric_dist.circuits.css.code import CssCode
from toric_dist.support.arrays import Floats
from toric_dist.support.errors import InputError
from toric_dist.support.schema import checked, number, setting
from toric_dist.support.text import read_toml, tables_in
from toric_dist.support.versions import require_readable

VERSION = 1
DEFAULT_P = 0.001
_HIGHEST = 0.5


class Noise(NamedTuple):
    """All but the first are (qubits + checks,)."""

    cnot: Floats
    """(gates,)."""
    idle: Floats
    waiting: Floats
    reset: Floats
    measurement: Floats


MODELS = {"uniform": (1, 1, 1, 1, 1), "si1000": (1, 0.1, 2, 2, 5)}
"""Multiples of p, in the order of `Noise`. SI1000 is from Gidney et al., arXiv 2108.10457."""


@dataclass(frozen=True, kw_only=True)
class _Rates:
    cnot: float = setting(0.0, "Depolarizes both qubits after a CNOT.", 0, _HIGHEST)
    idle: float = setting(0.0, "Depolarizes a qubit in a layer of CNOTs that leaves it out.", 0, _HIGHEST)
    waiting: float = setting(0.0, "Depolarizes a data qubit while ancillas are reset, or measured.", 0, _HIGHEST)
    reset: float = setting(0.0, "Flips a qubit after its reset.", 0, _HIGHEST)
    measurement: float = setting(0.0, "Flips a result.", 0, _HIGHEST)


@dataclass(frozen=True, kw_only=True)
class _Device(_Rates):
    model: Literal["uniform", "si1000"] = setting("uniform", "Gives the rates that are not stated.")
    p: float = setting(DEFAULT_P, "That model's rate.", 0, _HIGHEST)


@dataclass(frozen=True, kw_only=True)
class _Flaw(_Rates):
    qubit: int = setting(0, "A column.", 0)
    x_check: int = setting(0, "A row of Hx.", 0)
    z_check: int = setting(0, "A row of Hz.", 0)


def noise_of(code: CssCode, given: str | os.PathLike[str] | None, p: float | None) -> Noise:
    """`given` is a name in `MODELS`, or a TOML file. A `p` here replaces the file's."""
    if (name := os.fspath(given or "uniform")).lower() in MODELS:
        return _even(code, {"model": name.lower()}, p)
    if not (path := Path(name).expanduser()).exists() and not path.suffix:
        raise InputError(f"the noise of a code's checks is uniform, si1000 or a TOML file, and not {name!r}")
    table = read_toml(path)
    require_readable(path, table.pop("format_version", VERSION), VERSION)
    try:
        flaws = tables_in(table, "flaws")
        noise = _even(code, checked(_Device, table), p)
        for flaw in flaws:
            _apply(code, checked(_Flaw, flaw), noise)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return noise


def _even(code: CssCode, stated: dict[str, Any], p: float | None) -> Noise:
    factors = MODELS[stated.get("model", "uniform")]
    p = number("p", stated.get("p", DEFAULT_P) if p is None else p, 0, _HIGHEST / max(factors))
    sizes = [len(code.gate_checks), *[code.qubits + code.checks] * 4]
    rates = (stated.get(name, factor * p) for name, factor in zip(Noise._fields, factors, strict=True))
    return Noise._make(np.full(size, rate, float) for size, rate in zip(sizes, rates, strict=True))


def _apply(code: CssCode, flaw: dict[str, Any], noise: Noise) -> None:
    """A flaw names a data qubit, a check's ancilla, or both for the one gate between them."""
    numbers = {"qubit": range(code.qubits), "x_check": code.checks_of("X"), "z_check": code.checks_of("Z")}
    places = {name: flaw.pop(name) for name in numbers if name in flaw}
    named = " with ".join(f"{name} = {own}" for name, own in places.items())
    if not places or {"x_check", "z_check"} <= places.keys() or not flaw:
        raise InputError(f"each of flaws needs a rate, and a qubit, a check or one of each; one has {named or 'none'}")
    is_touched, qubit = np.ones(len(code.gate_checks), bool), 0
    for name, own in places.items():
        if own >= len(numbers[name]):
            raise InputError(f"a flaw has {name} = {own}, but the code has {len(numbers[name])}, counted from 0")
        is_touched &= (code.gate_qubits if name == "qubit" else code.gate_checks) == numbers[name][own]
        qubit = own if name == "qubit" else code.qubits + numbers[name][own]
    if len(places) == 2 and (not is_touched.any() or list(flaw) != ["cnot"]):
        raise InputError(f"the flaw of {named} must name a gate of the code, and set only cnot")
    for name, rate in flaw.items():
        getattr(noise, name)[is_touched if name == "cnot" else qubit] = rate
