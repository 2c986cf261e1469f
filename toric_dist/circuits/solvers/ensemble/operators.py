"""Light logical operators: some by search, and then their many variants, which differ from them by short cycles."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.cycles import NONE, short_cycles
from toric_dist.circuits.solvers.ensemble.forcing import Forcing
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import inner, kernel

AT_ONCE = 4  # searches for one observable, before the next has its turn
_MOST_OBSERVABLES = 64
_STEP = 0.2  # by which the bound on a variant's cost rises
_DEAREST = 15.0  # over the cheapest operator. That is a millionth of its failures.
_LONGER = 4  # components, by which a variant may exceed the longest operator that was found


def costs_of(rates: Floats) -> Floats:
    """Their sum over an operator bounds the chance that its two halves are confused (Bhattacharyya)."""
    return np.asarray(np.maximum(0.05, -np.log(4 * rates) / 2))


def searched(model: ComponentModel, rng: np.random.Generator) -> Iterator[list[Indices]]:
    """Those of one or two components, and then batches that take the observables in turn.

    Every operator holds a component that flips one, and each of those is tried.
    """
    is_silent = model.ends[:, 0] == model.detectors
    order = np.lexsort((model.masks, *model.ends.T))
    pairs = np.column_stack([order[:-1], order[1:]])[(np.diff(model.ends[order], axis=0) == 0).all(axis=1)]
    yield [*np.flatnonzero(is_silent)[:, None], *pairs[model.masks[pairs[:, 0]] != model.masks[pairs[:, 1]]]]
    seen = np.flatnonzero(~is_silent)
    masks, chances = model.masks[seen], model.probabilities[seen]

    def batches(flips: Indices) -> Iterator[list[Indices]]:
        forcing = Forcing(model.ends[seen], chances, flips, model.detectors)
        yield [seen[own] for own in forcing()]
        starts = np.flatnonzero(flips)
        starts = starts[np.argsort(rng.exponential(size=len(starts)) / np.sqrt(chances[starts]))]
        for first in range(0, len(starts), AT_ONCE):
            yield [seen[own] for own in forcing(starts[first : first + AT_ONCE])]

    by_observable = (masks >> np.uint64(bit) & np.uint64(1) for bit in range(_MOST_OBSERVABLES))
    turns = [batches(flips) for flips in by_observable if flips.any()]
    for own in turns:
        if (batch := next(own, None)) is not None:
            turns.append(own)
        if batch:
            yield batch


def _as_rows(operators: list[Indices]) -> Indices:
    rows = np.full((len(operators), max(map(len, operators)) + _LONGER), NONE, np.int32)
    for row, operator in zip(rows, operators, strict=True):
        row[: len(operator)] = operator
    return rows


class Variants:
    """The given operators, and then the cheapest of those that short cycles lead to."""

    def __init__(self, model: ComponentModel, costs: Floats, most_pairs: float = 2e7) -> None:
        self._cycles = short_cycles(model, most_pairs)
        cycles, places = np.nonzero(self._cycles != NONE)
        through = csr_array((places + 1, (self._cycles[cycles, places], cycles)), (len(costs), len(self._cycles)))
        self._through = through.indptr.astype(np.int64), through.indices.astype(np.int64)
        self._costs = np.append(costs, 0)
        self._keys = np.append(np.random.default_rng(0).integers(1, 2**63, len(costs)), 0)

    def __call__(self, operators: list[Indices], most: int) -> Indices:
        """With at most so many variants: (operators, components), each row filled up with `NONE`."""
        totals = np.array([self._costs[own].sum() for own in operators])
        given = _as_rows([operators[k] for k in np.flatnonzero(totals < totals.min() + _DEAREST)])
        given = given[np.unique(np.bitwise_xor.reduce(self._keys[given], axis=1), return_index=True)[1]]
        rows = np.pad(given, ((0, most), (0, 0)), constant_values=NONE)
        return rows[: _grow(rows, len(given), totals.min(), self._cycles, *self._through, self._costs, self._keys)]


@kernel
def _grow(
    rows: Indices,
    listed: int,
    bound: float,
    cycles: Indices,
    starts: Indices,
    through: Indices,
    costs: Floats,
    keys: Indices,
) -> int:
    """Each sweep adds every neighbour within the bound. It passes over a row whose next one is known to cost more."""
    known = {0}
    for row in rows[:listed]:
        known.add(_key_of(row, keys))
    signs, nearest = np.ones(len(costs)), np.zeros(len(rows))
    while bound < np.inf:
        done = 0
        while done < listed:
            row, done = rows[done], done + 1
            if nearest[done - 1] > bound:
                continue
            cost, key, length, nearest[done - 1] = 0.0, _key_of(row, keys), 0, np.inf
            while length < len(row) and row[length] != NONE:
                cost += costs[row[length]]
                signs[row[length]] = -1
                length += 1
            for component in row[:length]:
                for cycle in through[starts[component] : starts[component + 1]]:
                    other = cost
                    for place in range(4):
                        other += signs[cycles[cycle, place]] * costs[cycles[cycle, place]]
                    if other > bound:
                        nearest[done - 1] = min(nearest[done - 1], other)
                    elif length + 2 <= len(row) and key ^ _key_of(cycles[cycle], keys) not in known:
                        if listed == len(rows):
                            return listed
                        known.add(key ^ _key_of(cycles[cycle], keys))
                        _write_sum(row[:length], cycles[cycle], rows[listed])
                        listed += 1
            for component in row[:length]:
                signs[component] = 1
        bound = max(bound + _STEP, nearest[:listed].min())
    return listed


@inner
def _key_of(components: Indices, keys: Indices) -> int:
    key = 0
    for component in components:
        key ^= keys[component]
    return key


@inner
def _write_sum(operator: Indices, cycle: Indices, out: Indices) -> None:
    length = 0
    for component in operator:
        if component not in cycle:
            out[length] = component
            length += 1
    for component in cycle:
        if component != NONE and component not in operator:
            out[length] = component
            length += 1
