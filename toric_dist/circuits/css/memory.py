"""The memory experiment of a schedule. Each check has one ancilla, which is reset and measured in every round."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.css.code import BASES, CssCode
from toric_dist.circuits.css.noise import Noise, noise_of
from toric_dist.circuits.css.schedule import Schedule, depth_of, given_or_usual
from toric_dist.circuits.generated.names import MAX_ROUNDS
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.errors import InputError, unknown_name
from toric_dist.support.schema import number

DEFAULT_ROUNDS = 4
_FLIPS = {"X": "Z_ERROR", "Z": "X_ERROR"}


class Memory(NamedTuple):
    circuit: stim.Circuit
    basis: str
    p: float | None
    rounds: int


def memories_of(
    *,
    hx: Any,
    hz: Any,
    schedule: Any,
    basis: str | None,
    noise: str | None,
    rates: Sequence[float | None],
    rounds: int | None,
) -> Iterator[Memory]:
    """From what a user states, for each basis and rate."""
    if hx is None or hz is None:
        raise InputError("a CSS code needs both of its check matrices: give --hx and --hz")
    if basis not in (None, *BASES):
        raise unknown_name("basis", basis, BASES)
    code, rounds = CssCode(hx, hz), DEFAULT_ROUNDS if rounds is None else rounds
    layers = given_or_usual(code, schedule)
    for own, p in itertools.product(basis or BASES, rates):
        yield Memory(css_memory(code, layers, noise_of(code, noise, p), own, rounds), own, p, rounds)


def css_memory(code: CssCode, schedule: Schedule, noise: Noise, basis: str, rounds: int) -> stim.Circuit:
    """A detector's coordinates are its check's ancilla and its round."""
    rounds = number("rounds", rounds, 1, MAX_ROUNDS, whole=True)
    data, own, count = np.arange(code.qubits), code.checks_of(basis), code.checks
    measuring = list(_round(code, schedule, noise))
    first = (_parity(f"DETECTOR({code.qubits + check}, 0)", [check - count]) for check in own)
    later = (
        _parity(f"DETECTOR({code.qubits + check}, 0)", [check - count, check - 2 * count]) for check in range(count)
    )
    last = (
        _parity(f"DETECTOR({code.qubits + check}, 0)", [*row - code.qubits, check - count - code.qubits])
        for check, row in zip(
            own, np.split(code.matrices[basis].indices, code.matrices[basis].indptr[1:-1]), strict=False
        )
    )
    observables = (
        _parity(f"OBSERVABLE_INCLUDE({number})", np.flatnonzero(row) - code.qubits)
        for number, row in enumerate(code.logicals[basis])
    )
    ending = "SHIFT_COORDS(0, 1)", "TICK"
    return (
        _circuit(*_resets(basis, data, noise), *measuring, *first, *ending)
        + _circuit(*measuring, *later, *ending) * (rounds - 1)
        + _circuit(*_noisy(f"M{basis}", data, noise.measurement[data]), *last, *observables)
    )


def _round(code: CssCode, schedule: Schedule, noise: Noise) -> Iterator[str]:
    data = np.arange(code.qubits)
    ancillas = {basis: code.qubits + np.array(code.checks_of(basis), int) for basis in BASES}
    pairs = np.column_stack([code.qubits + code.gate_checks, code.gate_qubits])
    pairs = np.where(code.gate_is_x[:, None], pairs, pairs[:, ::-1])
    for basis, own in ancillas.items():
        yield from _resets(basis, own, noise)
    yield from _noisy("DEPOLARIZE1", data, noise.waiting[data])
    yield "TICK"
    for gates in (schedule == layer for layer in range(depth_of(schedule))):
        idle = np.setdiff1d(np.arange(code.qubits + code.checks), pairs[gates])
        yield _line("CX", pairs[gates].ravel())
        yield from _noisy("DEPOLARIZE2", pairs[gates], noise.cnot[gates])
        yield from _noisy("DEPOLARIZE1", idle, noise.idle[idle])
        yield "TICK"
    for basis, own in ancillas.items():
        yield from _noisy(f"M{basis}", own, noise.measurement[own])
    yield from _noisy("DEPOLARIZE1", data, noise.waiting[data])


def _resets(basis: str, qubits: Indices, noise: Noise) -> Iterator[str]:
    yield _line(f"R{basis}", qubits)
    yield from _noisy(_FLIPS[basis], qubits, noise.reset[qubits])


def _noisy(name: str, targets: Indices, rates: Floats) -> Iterator[str]:
    """A line for each run of equal rates, so that measurements keep their order."""
    starts = np.flatnonzero(np.diff(rates, prepend=-1))
    for rate, own in zip(rates[starts], np.split(targets, starts[1:]), strict=False):
        yield _line(f"{name}({rate})", own.ravel())


def _parity(name: str, lookbacks: Iterable[int]) -> str:
    return " ".join([name, *(f"rec[{lookback}]" for lookback in lookbacks)])


def _line(name: str, targets: Indices) -> str:
    return " ".join([name, *map(str, targets.tolist())]) if len(targets) else ""


def _circuit(*lines: str) -> stim.Circuit:
    return stim.Circuit("\n".join(lines))
