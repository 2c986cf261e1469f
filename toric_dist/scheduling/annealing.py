"""Valid schedules with cheap hooks, by simulated annealing over orbits of gates.

A *row* is an orbit of checks, and has a slot in each layer. A move swaps two slots of a row. It may break rules on the
way: two gates on one qubit in a layer, or an X check that is first on an odd number of the qubits of a Z check.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.css.code import NO_GATE, CssCode, grouped
from toric_dist.circuits.css.noise import Noise
from toric_dist.circuits.css.schedule import Schedule
from toric_dist.scheduling.faults import OF_A_CNOT, OF_AN_IDLE
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import inner, int64, kernel, unsigned

_COLDEST = 0.12  # in broken rules
_REPAIRS = 4


class _Tables(NamedTuple):
    """By orbit of gates, unless stated."""

    qubits: Indices
    """Its orbit of qubits."""
    places: Indices
    """Its bit, in its row's sets of places."""
    is_x: Flags
    rates: Floats
    idling: Floats
    """By row."""
    starts: Indices
    rivals: Indices
    rules: Indices
    """Its order with `rivals[k]` counts towards the parity `rules[k]`, for k from its start to the next one's."""


class Annealer:
    """Attributes:
    checks: (rows,): one of each orbit.
    """

    def __init__(self, code: CssCode, noise: Noise, orbits: Indices) -> None:
        self._orbits, count = orbits, int(orbits.max()) + 1
        by_check = grouped(orbits, code.gate_checks, code.checks)
        busy = np.flatnonzero(by_check[:, 0] != NO_GATE)
        self.checks = busy[np.unique(by_check[busy].max(axis=1), return_index=True)[1]]
        self._rows = by_check[self.checks]
        self._by_check = by_check
        examples, places = np.unique(orbits, return_index=True)[1], np.zeros(count, np.int64)
        places[self._rows[self._rows != NO_GATE]] = 1 << np.nonzero(self._rows != NO_GATE)[1]
        x_gates, z_gates = code.meetings
        is_kept = np.isin(code.gate_checks[x_gates], self.checks)
        x_gates, z_gates = x_gates[is_kept], z_gates[is_kept]
        rules = np.unique(code.gate_checks[x_gates] * code.checks + code.gate_checks[z_gates], return_inverse=True)[1]
        ends = np.append(orbits[x_gates], orbits[z_gates])
        order = np.argsort(ends, kind="stable")
        self._tables = _Tables(
            qubits=grouped(orbits, code.gate_qubits, code.qubits).max(axis=1)[code.gate_qubits[examples]],
            places=places,
            is_x=code.gate_is_x[examples],
            rates=OF_A_CNOT * np.bincount(orbits, noise.cnot) / np.bincount(orbits),
            idling=OF_AN_IDLE * noise.idle[code.qubits + self.checks],
            starts=np.searchsorted(ends[order], np.arange(count + 1)),
            rivals=np.append(orbits[z_gates], orbits[x_gates])[order],
            rules=np.tile(rules, 2)[order],
        )

    def by_row(self, prices: Floats) -> Floats:
        """From the prices of possible hooks, by check. Those that are known stand for their whole orbit."""
        sums, known, sizes = np.zeros((len(self.checks), prices.shape[1])), *np.zeros((2, len(self.checks), 1))
        row_of = dict(zip(self._rows.max(axis=1).tolist(), range(len(self.checks)), strict=True))
        sets = np.arange(prices.shape[1])[:, None] >> np.arange(prices.shape[1].bit_length() - 1) & 1
        for orbits, own in zip(self._by_check, prices, strict=True):
            if orbits[0] != NO_GATE:
                sizes[row := row_of[orbits.max()]] += 1
                if not np.isnan(own[0]):
                    places = self._tables.places[orbits[orbits != NO_GATE]]
                    sums[row, sets[: 1 << len(places), : len(places)] @ places] += own[: 1 << len(places)]
                    known[row] += 1
        return np.asarray(sums * sizes / known.clip(1))

    def neighbourhood(self, size: int, rng: np.random.Generator) -> Indices:
        """So many rows, of which each shares a qubit with one before it if any does."""
        qubits = np.where(self._rows == NO_GATE, -1, self._tables.qubits[self._rows])
        shared, rows = rng.random(len(qubits)), []
        for _ in range(min(size, len(qubits))):
            rows.append(row := int(np.argmax(shared * rng.random(len(shared)))))
            shared += len(shared) * np.isin(qubits, qubits[row][qubits[row] >= 0]).sum(axis=1)
            shared[rows] = -1
        return np.array(rows)

    def __call__(
        self,
        start: Schedule | None,
        depth: int,
        rows: Indices,
        prices: Floats,
        heat: float,
        steps: int,
        rng: np.random.Generator,
    ) -> Schedule | None:
        """The cheapest valid one that it meets in the second half, if any. Only the `rows` move.

        Without a `start`, gates begin in random slots. A large code then always ends with a few broken rules, so the
        rows around those are annealed again, under lower prices.
        """
        layers, slots = np.zeros(len(self._tables.places), np.int64), np.full((len(self._rows), depth), NO_GATE)
        owners, places = np.nonzero(self._rows != NO_GATE)
        gates = self._rows[owners, places]
        if start is None:
            layers[gates] = rng.random(slots.shape).argsort(axis=1)[owners, places]
        else:
            layers[self._orbits] = start
        slots[owners, layers[gates]] = gates
        for _ in range(1 + _REPAIRS):
            best = _anneal(self._tables, slots, layers, rows, prices, heat, steps, unsigned(rng.integers(2**63)))
            if best[0] >= 0:
                return np.asarray(np.unique(best, return_inverse=True)[1][self._orbits])
            if start is not None:
                break
            near = np.unique(owners[np.isin(self._tables.qubits[gates], self._troubled_qubits(layers, depth))])
            if 2 * len(near) > len(self._rows):
                break
            rows, prices, steps = near, prices / 2, 2 * steps * len(near) // len(rows)
        return None

    def _troubled_qubits(self, layers: Indices, depth: int) -> Indices:
        """The orbits of those on which a rule is broken."""
        tables = self._tables
        gates = np.repeat(np.arange(len(layers)), np.diff(tables.starts))
        firsts = np.bincount(tables.rules, tables.is_x[gates] & (layers[gates] < layers[tables.rivals]))
        clashes = np.flatnonzero(np.bincount(tables.qubits * depth + layers) > 1) // depth
        return np.append(clashes, tables.qubits[gates[firsts[tables.rules] % 2 == 1]])


@kernel
def _anneal(
    tables: _Tables, slots: Indices, layers: Indices, rows: Indices, prices: Floats, heat: float, steps: int, state: int
) -> Indices:
    depth = slots.shape[1]
    loads, is_odd = np.zeros((len(layers), depth), np.int64), np.zeros(len(tables.rules) + 1, np.int64)
    broken = 0
    for gate, layer in enumerate(layers):
        broken += loads[tables.qubits[gate], layer]
        loads[tables.qubits[gate], layer] += 1
        for k in range(tables.starts[gate], tables.starts[gate + 1]):
            is_odd[tables.rules[k]] ^= tables.is_x[gate] and layer < layers[tables.rivals[k]]
    broken += is_odd.sum()
    costs = np.zeros(len(slots))
    for row in rows:
        costs[row] = _cost(tables, slots, prices, row)
    best, cost, lowest = np.full(len(layers), -1), 0.0, np.inf
    temperature, cooling = heat, (_COLDEST / heat) ** (1 / steps)
    for step in range(steps):
        state = state * unsigned(6364136223846793005) + unsigned(1442695040888963407)
        row = rows[int64(state >> unsigned(48)) * len(rows) >> 16]
        first, second = int64(state >> unsigned(40) & 255) * depth >> 8, int64(state >> unsigned(32) & 255) * depth >> 8
        temperature *= cooling
        if slots[row, first] != slots[row, second]:
            allowed = -temperature * math.log((int64(state >> unsigned(12) & 0xFFFFF) + 0.5) / 2**20)
            more = _swap(tables, slots, layers, loads, is_odd, row, first, second)
            own = _cost(tables, slots, prices, row) if more - costs[row] < allowed else 0.0
            if more + own - costs[row] < allowed:
                broken, cost, costs[row] = broken + more, cost + own - costs[row], own
            else:
                _swap(tables, slots, layers, loads, is_odd, row, first, second)
        if not broken and cost < lowest - 1e-9 and 2 * step >= steps:
            lowest, best[:] = cost, layers
    return best


@inner
def _swap(
    tables: _Tables, slots: Indices, layers: Indices, loads: Indices, is_odd: Indices, row: int, first: int, second: int
) -> int:
    """Returns how many more rules are broken."""
    slots[row, first], slots[row, second] = slots[row, second], slots[row, first]
    more = 0
    for old, new in (first, second), (second, first):
        gate = slots[row, new]
        if gate == NO_GATE:
            continue
        qubit, layers[gate] = unsigned(tables.qubits[gate]), new
        loads[qubit, old] -= 1
        more += loads[qubit, new] - loads[qubit, old]
        loads[qubit, new] += 1
        for k in range(unsigned(tables.starts[gate]), unsigned(tables.starts[gate + 1])):
            rule = unsigned(tables.rules[k])
            other = layers[unsigned(tables.rivals[k])] + (not tables.is_x[gate])  # in a tie, X is not first
            changes = int64((old < other) != (new < other))
            more += changes * (1 - 2 * is_odd[rule])
            is_odd[rule] ^= changes
    return more


@inner
def _cost(tables: _Tables, slots: Indices, prices: Floats, row: int) -> float:
    cost, passed, rate = 0.0, 0, 0.0
    for gate in slots[row]:
        if gate == NO_GATE:
            rate += tables.idling[row]
        else:
            cost += prices[row, passed & prices.shape[1] - 1] * 2 * math.sqrt(rate + tables.rates[gate])
            passed, rate = passed | tables.places[gate], tables.rates[gate]
    return cost
