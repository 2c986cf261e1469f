"""A schedule is the layer of each of a code's gates. Its file is JSON:

.. code-block:: text

    {"format_version": 1, "layers": [[["X", check, qubit], ...], ...]}

A check is a row of Hx or Hz, and a qubit is a column, both counted from 0. Other keys are ignored, and a file without a
version has the first.
"""

import json
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from toric_dist.circuits.css.code import BASES, CssCode
from toric_dist.support.arrays import Indices
from toric_dist.support.errors import InputError
from toric_dist.support.text import read_json
from toric_dist.support.versions import require_readable

VERSION = 1
Schedule: TypeAlias = Indices
Layers: TypeAlias = list[list[tuple[str, int, int]]]


def depth_of(schedule: Schedule) -> int:
    return int(schedule.max()) + 1


def layers_of(code: CssCode, schedule: Schedule) -> Layers:
    layers: Layers = [[] for _ in range(depth_of(schedule))]
    for gate, layer in zip(code.gate_numbers, schedule, strict=True):
        layers[layer].append(gate)
    return layers


def to_json(code: CssCode, schedule: Schedule) -> bytes:
    lines = ",\n".join(map(json.dumps, layers_of(code, schedule)))
    return f'{{"format_version": {VERSION}, "layers": [\n{lines}\n]}}\n'.encode()


def schedule_from(code: CssCode, given: Any) -> Schedule:
    """From layers, or from a file of them."""
    name = "the schedule"
    if isinstance(given, str | os.PathLike):
        name, given = os.fspath(given), read_json(Path(given).expanduser(), "a schedule")
    if isinstance(given, dict):
        require_readable(name, given.get("format_version", VERSION), VERSION)
        given = given.get("layers")
    try:
        return _validated(code, _placed(code, given))
    except InputError as error:
        raise InputError(f"{name} is not valid: {error}") from None


def _placed(code: CssCode, layers: Any) -> Schedule:
    if not isinstance(layers, list | tuple) or not all(isinstance(layer, list | tuple) for layer in layers):
        raise InputError('it needs "layers", each a list of gates such as ["X", check, qubit]')
    schedule = np.full(len(code.gate_numbers), -1)
    for number, layer in enumerate(layers):
        for gate in layer:
            try:
                own = code.gate_numbers[tuple(gate)]
            except (KeyError, TypeError):
                raise InputError(
                    f"layer {number} has {gate!r}, which is no [basis, check, qubit] of the code"
                ) from None
            if schedule[own] >= 0:
                raise InputError(f"the gate {_name(code, own)} is in layer {schedule[own]} and again in layer {number}")
            schedule[own] = number
    if len(missing := np.flatnonzero(schedule < 0)):
        more = f", and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"it lacks the gate {_name(code, missing[0])}{more}")
    return schedule


def _validated(code: CssCode, schedule: Schedule) -> Schedule:
    for owners, what in (code.gate_qubits, "qubit"), (code.gate_checks, "ancilla"):
        order = np.lexsort((owners, schedule))
        for place in np.flatnonzero((np.diff(owners[order]) == 0) & (np.diff(schedule[order]) == 0))[:1]:
            first, second = (_name(code, gate) for gate in order[place : place + 2])
            raise InputError(f"in layer {schedule[order[place]]}, the gates {first} and {second} use the same {what}")
    x_gates, z_gates = code.meetings
    pairs = np.column_stack([code.gate_checks[x_gates], code.gate_checks[z_gates] - code.x_checks])
    is_first = schedule[x_gates] < schedule[z_gates]
    distinct, counts = np.unique(pairs[is_first], axis=0, return_counts=True)
    for x_row, z_row in distinct[counts % 2 == 1][:1]:
        qubits = np.sort(code.gate_qubits[x_gates[is_first & (pairs == (x_row, z_row)).all(axis=1)]]).tolist()
        raise InputError(
            f"X check {x_row} comes before Z check {z_row} on the qubits {qubits}. That must be an even number of "
            "the qubits that they share, or neither check is measured"
        )
    return schedule


def given_or_usual(code: CssCode, given: Any) -> Schedule:
    return colouring(code, np.random.default_rng(0)) if given is None else schedule_from(code, given)


def _name(code: CssCode, gate: int) -> str:
    return json.dumps(list(code.gate_numbers)[gate])


def colouring(code: CssCode, rng: np.random.Generator) -> Schedule:
    """The usual schedule: all X checks and then all Z checks, each in the fewest layers (König), in a random order."""
    schedule, first = np.zeros(len(code.gate_checks), np.int64), 0
    ends = list(zip((code.qubits + code.gate_checks).tolist(), code.gate_qubits.tolist(), strict=True))
    for basis in BASES:
        gates = np.flatnonzero(code.gate_is_x == (basis == "X"))
        colours = _edge_colours({gate: ends[gate] for gate in rng.permutation(gates).tolist()})
        schedule[list(colours)] = [first + colour for colour in colours.values()]
        first += max(colours.values(), default=-1) + 1
    return schedule


def _edge_colours(edges: dict[int, tuple[int, int]]) -> dict[int, int]:
    """Where an edge's ends have no first free colour in common, the two are swapped along a path from one end."""
    colours: dict[int, int] = {}
    at: dict[int, dict[int, int]] = {end: {} for ends in edges.values() for end in ends}
    for edge, (check, qubit) in edges.items():
        wanted, spare = (min(set(range(len(at[end]) + 1)) - at[end].keys()) for end in (check, qubit))
        path, end, colour = [], qubit, wanted
        while colour in at[end]:
            path.append(at[end][colour])
            end, colour = sum(edges[path[-1]]) - end, wanted + spare - colour
        for own in path:
            for end in edges[own]:
                del at[end][colours[own]]
        colours |= {own: wanted + spare - colours[own] for own in path} | {edge: wanted}
        for own in *path, edge:
            for end in edges[own]:
                at[end][colours[own]] = own
    return colours
