"""The solver for small models: a table of every syndrome and class, summed over all errors."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import called, stage, unsigned
from toric_dist.support.linear import Subspace
from toric_dist.support.words import bit_at, unpacked_words

_MOST_BITS = 21
_MOST_CLASS_BITS = 12
_MOST_DETECTORS = 256
_MOST_WORK = 1 << 27  # mechanisms times states, at loading
_MOST_WORK_A_SHOT = 1 << 18  # the same, for a shot with priors of its own
_ENTRY = np.dtype([("total", np.float64), ("weight", np.float32), ("last", np.int32)])
"""A state's probability; and the weight of the lightest correction that leads to it, with one of its mechanisms."""


class States(NamedTuple):
    """A state's low bits are independent observables, and its high bits are independent detectors."""

    detectors: Indices
    class_bits: int
    steps: Indices
    """(mechanisms,): what each does to a state."""
    flips: Indices
    """(classes, observables): how each class differs from class 0."""
    is_by_class: bool = True
    """Otherwise every correction is a class of its own, and the classes have no bits."""

    @property
    def bits(self) -> int:
        return len(self.detectors) + self.class_bits


def states_of(model: ComponentModel) -> States | None:
    """None if they are too many."""
    count = len(model.probabilities)
    if not count:
        return States(np.zeros(0, np.int64), 0, np.zeros(0, np.int64), np.zeros((1, model.observables), np.uint8))
    if model.detectors > _MOST_DETECTORS or count > 1 << 16:
        return None
    checks = np.zeros((len(model.ends) + 1, model.detectors + 1), np.uint8)
    checks[np.arange(len(model.ends))[:, None], model.ends] = 1
    flips = np.pad(unpacked_words(model.flips, model.observables), ((0, 1), (0, 0)))
    matrix = np.bitwise_xor.reduce(np.hstack([checks[:, :-1], flips])[model.components], axis=1).T
    rows = [int.from_bytes(row.tobytes()) for row in np.packbits(matrix, axis=1)]
    span = Subspace()
    detectors = [k for k in range(model.detectors) if len(span) <= _MOST_BITS and span.add(rows[k])]
    observables: list[int] = []
    for k in range(model.detectors, len(rows) if len(span) <= _MOST_BITS else 0):
        observables += [k] * span.add(rows[k], 1 << len(observables))

    def fits(bits: int) -> bool:
        return bits <= _MOST_BITS and count << bits <= _MOST_WORK

    is_by_class = model.observables > 0 and fits(len(span)) and len(observables) <= _MOST_CLASS_BITS
    if not is_by_class:
        if not fits(len(detectors)) or (model.observables and len(span) < count):
            return None
        observables = []
    labels = [span.reduced(row)[1] if observables else 0 for row in rows[model.detectors :]]
    by_class = np.bitwise_count(np.arange(1 << len(observables))[:, None] & np.array(labels, np.int64)) & 1
    steps = (1 << np.arange(len(observables + detectors))) @ matrix[observables + detectors]
    return States(np.array(detectors, np.int64), len(observables), steps, by_class, is_by_class)


class ExactSolver(Solver):
    """Without observables, it finds the likeliest correction, and fails whenever that is not the error itself."""

    def __init__(self, model: ComponentModel) -> None:
        states = states_of(model)
        assert states
        self._model, self._states = model, states
        self._table = np.zeros(1 << states.bits, _ENTRY)
        _fill(states.steps, model.probabilities, self._table)
        self.takes_priors = len(states.steps) * len(self._table) <= _MOST_WORK_A_SHOT
        """Whether it is quick to fill a table for each shot."""

    def solve(self, shots: Shots) -> Solution:
        model, states, count = self._model, self._states, len(shots.events)
        own = np.zeros(len(self._table) if len(shots.changes.errors) else 0, _ENTRY)
        out = _Sums(
            np.zeros(count), np.zeros((count * shots.in_full, len(states.flips))), np.full((count, states.bits), -1)
        )
        _look_up(states, model.probabilities, self._table, shots, model.probabilities.copy(), own, out)
        owners, places = np.nonzero(out.mechanisms >= 0)
        components = model.components[out.mechanisms[owners, places]]
        rows, places = np.nonzero(components != NO_COMPONENT)
        result = Solution.blank(count, model.observables).extended(owners[rows], components[rows, places])
        result = result._replace(flips=result.totals(model.flips), failure_probabilities=out.failing)
        if not shots.in_full:
            return result
        wrong = (
            out.classes @ states.flips
            if states.is_by_class
            else out.failing[:, None] / min(2, max(1, model.observables))
        )
        return result._replace(flip_probabilities=abs(unpacked_words(result.flips, model.observables) - wrong))


class _Sums(NamedTuple):
    failing: Floats
    classes: Floats
    """(shots, classes), by how each differs from the chosen one. It may have no rows."""
    mechanisms: Indices


@stage
def _fill(steps: Indices, priors: Floats, table: Array) -> None:
    for entry in table:
        entry.total, entry.weight = 0, math.inf
    table[0].total, table[0].weight = 1, 0
    for mechanism, step in enumerate(steps):
        prior, rest = priors[mechanism], 1 - priors[mechanism]
        # Above rounding, so that following `last` always comes to an end.
        weight = np.float32(max(math.log(rest / prior), 1e-3))
        low = step & -step
        for pair in range(len(table) // 2):
            state = pair + (pair & -low)
            one, other = table[unsigned(state)], table[unsigned(state ^ step)]
            one.total, other.total = rest * one.total + prior * other.total, rest * other.total + prior * one.total
            if one.weight + weight < other.weight:
                other.weight, other.last = one.weight + weight, mechanism
            elif other.weight + weight < one.weight:
                one.weight, one.last = other.weight + weight, mechanism


@stage
def _look_up(
    states: States, priors: Floats, table: Array, shots: Shots, changed: Floats, own: Array, out: _Sums
) -> None:
    starts, stops, errors, new = shots.changes
    for shot in range(len(shots.events)):
        if starts[shot] == stops[shot]:
            _read(states, priors, table, shots.events, shot, out)
            continue
        for k in range(starts[shot], stops[shot]):
            changed[errors[k]] = new[k]
        _fill(states.steps, changed, own)
        _read(states, changed, own, shots.events, shot, out)
        for error in errors[starts[shot] : stops[shot]]:
            changed[error] = priors[error]


@called
def _read(states: States, priors: Floats, table: Array, events: Indices, shot: int, out: _Sums) -> None:
    first = 0
    for bit, detector in enumerate(states.detectors):
        first |= bit_at(events, shot, detector) << (states.class_bits + bit)
    best, others = first, 0.0
    for state in range(first + 1, first + (1 << states.class_bits)):
        others += min(table[state].total, table[best].total)
        best = state if table[state].total > table[best].total else best
    total = max(others + table[best].total, 1e-300)
    for change in range(out.classes.shape[1] if len(out.classes) else 0):
        out.classes[shot, change] = table[best ^ change].total / total
    odds = 1.0
    for place in range(out.mechanisms.shape[1]):
        if best:
            mechanism = out.mechanisms[shot, place] = table[best].last
            odds *= priors[mechanism] / (1 - priors[mechanism])
            best ^= states.steps[mechanism]
    for prior in priors[: 0 if states.is_by_class else len(priors)]:
        odds *= 1 - prior
    out.failing[shot] = others / total if states.is_by_class else max(0.0, 1 - odds / total)
