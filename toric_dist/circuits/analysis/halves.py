"""Failures near light logical operators, by importance sampling.

A shot is the noise itself, and on top of that a random half of one operator, moved by a random symmetry. How much
likelier that makes any shot is known exactly, so its *weight* is too. Shots far from every operator have huge weights,
and are hardly ever drawn.
"""

import numpy as np
from scipy.sparse import csr_array

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.solvers.ensemble.operators import costs_of
from toric_dist.support.arrays import Floats, Indices

_SPLITS = 64  # of an operator into halves, from which its part in the failure rate is guessed
_EVENLY = 0.1  # of the shots, so that no operator depends on that guess
_ENTRIES = 1 << 24


class Halves:
    def __init__(self, model: FaultModel, members: csr_array, operators: Indices, symmetries: Indices) -> None:
        """`members` is (components, errors). Those of one operator, and of its images, must share no error."""
        self._symmetries, self._inverses = symmetries, np.argsort(symmetries, axis=1)
        self._model, self._members, self._operators = model, members, operators
        self._rates = members @ model.rates
        rows, places = np.nonzero(operators != NONE)
        shape = len(self._rates), len(operators)
        self._through = csr_array((np.ones(len(rows), np.float32), (operators[rows, places], rows)), shape)
        logs = _log_confusions(operators, self._rates)
        shares = np.exp(logs - logs.max())
        self._shares = (1 - _EVENLY) * shares / shares.sum() + _EVENLY / len(shares)
        self._untouched = self._shares / 2.0 ** np.bincount(rows)
        """The chance of drawing each operator, and then none of its components."""
        self._cumulative = np.cumsum(model.rates[members.indices] / np.repeat(self._rates, np.diff(members.indptr)))

    def draw(self, shots: int, rng: np.random.Generator) -> Faults:
        rows = self._operators[rng.choice(len(self._shares), shots, p=self._shares)]
        owners, places = np.nonzero((rows != NONE) & (rng.random(rows.shape) < 0.5))
        components = self._symmetries[rng.integers(len(self._symmetries), size=shots)[owners], rows[owners, places]]
        starts = self._members.indptr
        picks = np.searchsorted(self._cumulative, components + rng.random(len(components)))
        errors = self._members.indices[picks.clip(starts[components], starts[components + 1] - 1)]
        return self._model.draw(shots, 1, rng).plus(Faults(shots, owners, errors))

    def weights(self, faults: Faults) -> Floats:
        """Each shot's probability under the noise, over that here. A fault more makes n of them n / rate as likely."""
        lifts = faults.as_matrix(len(self._model.rates)) @ self._members.T
        logs = np.log1p(lifts.data / self._rates[lifts.indices]).astype(np.float32)
        ratios = np.full(faults.shots, self._untouched.sum())
        step = max(1, _ENTRIES // len(self._operators))
        for inverse in self._inverses:
            moved = csr_array((logs, inverse[lifts.indices], lifts.indptr), lifts.shape)
            for first in range(0, faults.shots, step):
                touched = moved[first : first + step] @ self._through
                touched.data = np.expm1(touched.data.clip(max=600), dtype=np.float64)
                ratios[first : first + step] += touched @ self._untouched / len(self._inverses)
        return np.asarray(1 / ratios)


def _log_confusions(operators: Indices, rates: Floats) -> Floats:
    """The chance of the less likely side, summed over all ways to split each operator."""
    signs = np.random.default_rng(0).choice(np.array([-0.5, 0.5], np.float32), (operators.shape[1], _SPLITS))
    logs = np.append(np.log(rates), 0).astype(np.float32)
    parts = np.array_split(operators, 1 + len(operators) * _SPLITS // _ENTRIES)
    evenness = np.concatenate([np.exp(-abs(logs[own] @ signs)).mean(axis=1, dtype=float) for own in parts])
    return np.asarray(np.log(evenness + 1e-300) - np.append(costs_of(rates), 0)[operators].sum(axis=1))
