"""The faults of one Pauli that a schedule allows in a round: on data qubits, as hooks, and in measurements.

Checks of that Pauli *spread* it, and those of the other *detect* it. A fault on a qubit flips the checks that have met
the qubit already one round *late*. A fault's *worth* is 2√p: the product of those over a logical operator bounds the
chance that its two halves are confused (Bhattacharyya).
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.css.code import NO_GATE, CssCode, grouped
from toric_dist.circuits.css.noise import Noise
from toric_dist.circuits.css.schedule import Schedule, depth_of
from toric_dist.support.arrays import Floats, Indices, Words
from toric_dist.support.words import words_in

MAX_WEIGHT = 32
"""Of a check. A hook is numbered by its check, above a bit for each of the check's places."""
OF_A_CNOT, OF_AN_IDLE = 1 / 15, 1 / 3
"""The share of depolarizing noise that is this Pauli and nothing else. A decoder sees the rest in the other basis."""
_LEAST_RATE, _MOST_WORTH = 1e-12, 0.9


class Faults(NamedTuple):
    """A row for each data qubit, and then for each hook. Check k has the bit k mod 64, which is close enough."""

    hooks: Indices
    worths: Floats
    """(rows, times): of striking at each time in two rounds; 0 where there is none."""
    late: Words
    """(rows, times): the checks that it then flips in the second round."""
    flipped: Words
    """(rows,): the checks that it flips in just one of the two."""
    measurements: Floats
    """(64,): their worths."""


class Side:
    """The part of a code that bears on errors of one Pauli."""

    def __init__(self, code: CssCode, noise: Noise, pauli: str) -> None:
        self._code, self._noise, self.pauli = code, noise, pauli
        other = "Z" if pauli == "X" else "X"
        self._spreading = np.flatnonzero(code.gate_is_x == (pauli == "X"))
        detecting = np.flatnonzero(code.gate_is_x != (pauli == "X"))
        self.by_check = grouped(self._spreading, code.gate_checks[self._spreading], code.checks)
        self._weights = (self.by_check != NO_GATE).sum(axis=1)
        self._by_qubit = grouped(detecting, code.gate_qubits[detecting], code.qubits)
        self._detectors = np.array(code.checks_of(other), int)
        self._bits = np.append(1 << code.gate_checks.astype(np.uint64) % 64, np.uint64(0))
        classes = np.random.default_rng(0).integers(2**64, size=(len(code.logicals[other]), 1), dtype=np.uint64)
        checks = np.zeros((code.qubits, 64 * max(1, words_in(len(self._detectors)))), bool)
        checks[:, : len(self._detectors)] = code.matrices[other].T.astype(bool).toarray()
        words = np.packbits(checks, axis=1, bitorder="little").view(np.uint64)
        self._columns = np.column_stack([words, np.bitwise_xor.reduce(code.logicals[other] * classes)])

    def columns(self, hooks: Indices) -> Words:
        """(qubits + hooks, words): the checks that each flips, and in the last word its class."""
        sums = np.zeros((len(hooks), self._columns.shape[1]), np.uint64)
        for place, gates in enumerate(self.by_check[hooks >> MAX_WEIGHT].T):
            sums ^= self._columns[self._code.gate_qubits[gates]] * (hooks[:, None] >> place & 1).astype(np.uint64)
        return np.vstack([self._columns, sums])

    def possible_hooks(self, check: int) -> Indices:
        weight = int(self._weights[check])
        places = np.arange(1 << max(0, weight - 1))
        return np.asarray(
            check << MAX_WEIGHT | places[(np.bitwise_count(places) > 1) & (np.bitwise_count(places) < weight - 1)]
        )

    def qubits_of(self, hook: int) -> list[int]:
        """The fewer of the two equivalent sets."""
        qubits = self._code.gate_qubits[self.by_check[hook >> MAX_WEIGHT, : self._weights[hook >> MAX_WEIGHT]]]
        is_inside = hook >> np.arange(len(qubits)) & 1 == 1
        return list(min(qubits[is_inside].tolist(), qubits[~is_inside].tolist(), key=len))

    def faults(self, schedule: Schedule) -> Faults:
        code, noise, depth = self._code, self._noise, depth_of(schedule)
        times, of_gates = np.append(schedule, depth), np.append(OF_A_CNOT * noise.cnot, 0)
        of_idling, data = OF_AN_IDLE * noise.idle, np.arange(code.qubits)

        # A qubit's detecting gates cut its round into stretches.
        cuts = np.take_along_axis(self._by_qubit, np.argsort(times[self._by_qubit], axis=1), axis=1)
        late = np.bitwise_xor.accumulate(np.pad(self._bits[cuts], ((0, 0), (1, 0))), axis=1)
        lengths = (np.diff(times[cuts], prepend=-1, append=depth) - 1).clip(0)
        rates = lengths * of_idling[data, None]
        rates[:, 1:] += of_gates[cuts]
        rates[:, :-1] += of_gates[cuts]
        stretch_of = code.gate_qubits * rates.shape[1] + (times[cuts[code.gate_qubits]] < schedule[:, None]).sum(axis=1)
        spreading = self._spreading
        np.add.at(rates.ravel(), stretch_of[spreading], of_gates[spreading] - of_idling[code.gate_qubits[spreading]])

        # A fault between two gates of an ancilla is one on all the qubits before them, or on all those after.
        places = np.argsort(times[self.by_check], axis=1)
        gates, weights = np.take_along_axis(self.by_check, places, axis=1), self._weights[:, None]
        between = of_gates[gates[:, :-1]] + of_gates[gates[:, 1:]]
        between += (np.diff(times[gates]) - 1) * of_idling[code.qubits :, None]
        passed = np.arange(1, gates.shape[1])
        is_first, is_last = (passed == 1) & (weights > 1), (passed == weights - 1) & (weights > 2)
        np.add.at(rates.ravel(), stretch_of[gates[:, :-1][is_first]], between[is_first])
        np.add.at(rates.ravel(), stretch_of[gates[:, 1:][is_last]], between[is_last])
        last = (cuts != NO_GATE).sum(axis=1)
        rates[data, 0] = rates[data, last] = (
            rates[:, 0] + rates[data, last] * (last > 0) + 2 * OF_AN_IDLE * noise.waiting[data]
        )
        worths = worth_of(rates) * (np.arange(rates.shape[1]) <= last[:, None])

        is_hook = (passed > 1) & (passed < weights - 1)
        sets, hook_late, flipped = (
            np.bitwise_xor.accumulate(own, axis=1)[:, :-1][is_hook]
            for own in (1 << places, late.ravel()[stretch_of[gates]], late[code.gate_qubits[gates], -1])
        )
        checks = np.nonzero(is_hook)[0]
        sets = np.minimum(sets, sets ^ (1 << self._weights[checks]) - 1)
        # One that stays within a round can strike in either.
        is_level, more = (hook_late == 0) | (hook_late == flipped), ((0, 0), (0, rates.shape[1] - 2))
        hook_worths = worth_of(between[is_hook])[:, None] * np.column_stack([np.ones(len(checks)), is_level])
        return Faults(
            hooks=checks << MAX_WEIGHT | sets,
            worths=np.vstack([worths, np.pad(hook_worths, more)]),
            late=np.vstack([late, np.pad(np.column_stack([hook_late * ~is_level, flipped]), more)]),
            flipped=np.append(late[:, -1], flipped),
            measurements=self._measurements(depth),
        )

    def _measurements(self, depth: int) -> Floats:
        code, noise, own = self._code, self._noise, self._detectors
        gates, cnots = (np.bincount(code.gate_checks, each, code.checks)[own] for each in (None, noise.cnot))
        rates = (noise.reset + noise.measurement)[code.qubits + own] + OF_A_CNOT * cnots
        rates += (depth - gates) * OF_AN_IDLE * noise.idle[code.qubits + own]
        return np.asarray(np.bincount(own % 64, worth_of(rates), 64) / np.bincount(own % 64, minlength=64).clip(1))


def worth_of(rates: Floats) -> Floats:
    return np.asarray(np.minimum(_MOST_WORTH, 2 * np.sqrt(np.maximum(_LEAST_RATE, rates))))
