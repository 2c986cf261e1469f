"""Failures too rare to meet by chance: errors are drawn by weight, and weighted by how many there are.

With k = ⌈d/2⌉, a good decoder fails only on errors that lie along one of the 4d shortest loops. `analyze min-weight`
samples those (`on_lines`) apart from the rest (`elsewhere`, whose interval ends at `at_most`). At odd d under
depolarizing noise, the failing share is 4d C(d, k) m / (C(2d², k) 3^k), with m = 1 + k for the shortest correction and
m = 2^k for matching. Fitzek and Eliasson's Eq. A.8 has k³ where 3^k belongs; the two agree only at d=5.

`analyze low-p` samples each weight apart, and sums with binomial weights. Its interval is wide at very low p, because
it allows for failures at weights where none was seen.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from toric_dist.support.arrays import Flags, Floats, Indices, Paulis
from toric_dist.support.intervals import wilson
from toric_dist.toric.decoder.baselines import Guesser
from toric_dist.toric.decoder.case import BLOCK, Case
from toric_dist.toric.lattice.geometry import ACTION_PAULIS

_NEGLIGIBLE = 1e-3


class Estimate(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float


class Lightest(NamedTuple):
    """Failing shares of all errors of weight ⌈d/2⌉, by where they lie."""

    on_lines: Estimate
    elsewhere: Estimate


def lightest_weight(d: int) -> int:
    return (d + 1) // 2


def closed_forms(case: Case) -> dict[str, float]:
    """The share of weight-⌈d/2⌉ errors that fail on lines, at odd d: for the shortest correction, and for matching."""
    d = case.d
    k = lightest_weight(case.d)
    if d % 2 == 0:
        return {}
    lines = share_on_lines(d)
    if case.noise.name == "depolarizing":
        return {"shortest correction": lines * (1 + k) / 3**k, "matching": lines * 2**k / 3**k}
    return {"shortest correction": lines / 2} if case.noise.x_only else {}


def share_on_lines(d: int) -> float:
    """Of all sets of ⌈d/2⌉ qubits, those within one of the 4d shortest logical loops."""
    k = lightest_weight(d)
    return 4 * d * math.comb(d, k) / math.comb(2 * d * d, k)


class Trials:
    """Draws errors of a chosen weight for one decoder. The errors depend on the seed alone, not on the decoder."""

    def __init__(self, case: Case, guess: Guesser, shots: int, seed: int, advance: Callable[[int], None]) -> None:
        self._case = case
        self._guess = guess
        self._shots = shots
        self._seed = seed
        self._advance = advance
        self._lines = case.lattice.shortest_loops.reshape(-1, case.d)

    def lightest(self) -> Lightest:
        k = lightest_weight(self._case.d)
        share = share_on_lines(self._case.d)
        on_lines = self._failing(k, self._on_lines)
        elsewhere = self._failing(k, self._off_lines)
        return Lightest(Estimate(*(share * x for x in on_lines)), Estimate(*((1 - share) * x for x in elsewhere)))

    def failure_rates(self, rates: Sequence[float]) -> list[Estimate]:
        """Σ over weights of P(weight) x its failing share. Weights too unlikely to draw count as failures in `high`."""
        n = self._case.lattice.n
        k = lightest_weight(self._case.d)
        weights = weights_needed(self._case, rates)
        shares = np.array(
            [np.sum(self.lightest(), axis=0) if w == k else self._failing(w, self._anywhere) for w in weights]
        )
        sums = [binom.pmf(weights, n, p) @ shares + [0, 0, binom.sf(weights[-1], n, p)] for p in rates]
        return [Estimate(*np.minimum(row, 1).tolist()) for row in sums]

    def _failing(self, weight: int, qubits: Callable[[np.random.Generator, int, int], Indices]) -> Estimate:
        lattice = self._case.lattice
        rng = np.random.default_rng([self._seed, self._case.d, weight])
        failures = trials = 0
        for first in range(0, self._shots, BLOCK):
            count = min(BLOCK, self._shots - first)
            errors = self._errors(rng, qubits(rng, count, weight))
            if len(errors):
                failures += int((self._guess(lattice.syndromes(errors)).classes != lattice.classes(errors)).sum())
            trials += len(errors)
            self._advance(count)
        return Estimate(failures / trials, *wilson(failures, trials)) if trials else Estimate(0, 0, 1)

    def _errors(self, rng: np.random.Generator, qubits: Indices) -> Paulis:
        noise = self._case.noise
        errors = np.zeros((len(qubits), self._case.lattice.n), np.uint8)
        np.put_along_axis(
            errors, qubits, rng.choice(ACTION_PAULIS, qubits.shape, p=[noise.x, noise.y, noise.z]), axis=1
        )
        return errors

    def _anywhere(self, rng: np.random.Generator, count: int, weight: int) -> Indices:
        return _smallest(rng.random((count, self._case.lattice.n)), weight)

    def _on_lines(self, rng: np.random.Generator, count: int, weight: int) -> Indices:
        lines = self._lines[rng.integers(len(self._lines), size=count)]
        return np.take_along_axis(lines, _smallest(rng.random(lines.shape), weight), axis=1)

    def _off_lines(self, rng: np.random.Generator, count: int, weight: int) -> Indices:
        qubits = self._anywhere(rng, count, weight)
        d = self._case.d
        layers, rows, columns = map(_all_equal, np.unravel_index(qubits, (2, d, d)))
        return qubits[~(layers & (rows | columns))]


def weights_needed(case: Case, rates: Sequence[float]) -> list[int]:
    """From 1 up to where the remaining weights are negligible beside those that can fail."""
    n = case.lattice.n
    k = lightest_weight(case.d)
    tails = binom.sf(np.arange(n + 1), n, max(rates))
    return list(range(1, min(n, max(k + 2, int(np.argmax(tails <= _NEGLIGIBLE**2 * tails[k - 1])))) + 1))


def _smallest(keys: Floats, count: int) -> Indices:
    return np.argpartition(keys, count - 1, axis=1)[:, :count]


def _all_equal(values: Indices) -> Flags:
    return np.asarray((values == values[:, :1]).all(axis=1))
