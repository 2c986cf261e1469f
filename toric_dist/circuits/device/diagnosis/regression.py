"""From the parities' rates to the rows' factors, and to their error bars."""

import functools
import math

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array

from toric_dist.circuits.device.diagnosis.parities import rates_from
from toric_dist.circuits.device.diagnosis.rows import NoiseRows
from toric_dist.circuits.device.moments import MOST_FIRING, variances_of
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.support.arrays import Bits, Flags, Floats, Indices
from toric_dist.support.compiled import stage, unsigned

_SIMULATED_BLOCKS, _SIMULATED_SAMPLES = 128, 128
_MISSED = 25  # events that were due, after which a detector that has had none is stuck
_NEARLY_TOSSED = 0.35
_QUIETEST = 0.01  # of the stated noise: the lowest level that the prior is centred on
_MOST_STEPS = 3e8  # entries of the normal matrix, over all sweeps
_MOST_SWEEPS = 2000


class Regression:
    """The equations for one level of noise, which sets their weights. Everything is per sample.

    Attributes:
        tossed, stuck: (detectors,), those that fire at random, and those that never or always do.
        dead: those that fire at random although the stated noise would not make them.
        design: (sets, rows).
    """

    def __init__(self, rows: NoiseRows, factors: Floats, firing: Floats, samples: float, apart: Bits | None) -> None:
        """`firing` is that of so many `samples`. Samples of some other noise, alone, are set `apart`."""
        self._rows, self._factors, self._apart = rows, np.maximum(factors, 1), apart
        parities = rows.parities
        self._rates_apart = 0 if apart is None else rates_from(parities.counts_in(apart) / len(apart), len(apart))
        shared = parities.containing @ rows.rates
        due = probability_of(parities.by_detector(shared.sum(axis=1)))
        level = float(np.median(rate_of(firing[due > 0]) / rate_of(due[due > 0])))
        is_inverted = firing > 0.5 + 3 / samples**0.5
        self.stuck: Flags = ((firing == 0) & (samples * due * min(level, 1) > _MISSED)) | is_inverted
        self.tossed: Flags = (firing > MOST_FIRING) & ~self.stuck
        self.dead: Flags = self.tossed & (due < _NEARLY_TOSSED)

        # A toss leaves nothing of a set's shared rate, but the set's own parity may be calm, and place the fault.
        has_toss, has_stuck = (np.append(own, False)[parities.sets].any(axis=1) for own in (self.tossed, self.stuck))
        self._statistics = csr_array(diags_array(1.0 * ~has_toss) @ parities.to_shared + diags_array(1.0 * has_toss))
        self.design = csr_array(self._statistics @ parities.to_parities @ shared) if has_toss.any() else shared
        expected = shared @ self._factors
        variances = variances_of(np.maximum(firing, due), parities.sets, expected)
        is_mute = has_stuck | ((parities.sizes == 1) & (due > MOST_FIRING)[parities.sets[:, 0]])
        self._is_raw, self._variances = has_toss, np.where(is_mute, np.inf, variances)
        self._contrasts = np.exp(-parities.to_parities @ expected - self._rates_apart)

    def weights_for(self, values: Floats) -> Floats:
        """(sets,). Of the parities with a toss, those that are tosses themselves only say that the noise is strong."""
        raw = np.expm1(2 * values.clip(1e-3, rate_of(np.array(MOST_FIRING))))
        is_vague = (values > rate_of(np.array(MOST_FIRING))) & (self._rows.parities.sizes > 1)
        return np.where(self._is_raw & np.isfinite(self._variances), ~is_vague / raw, 1 / self._variances)

    def values_of(self, odd_shares: Floats, samples: float) -> Floats:
        return np.asarray(self._statistics @ (rates_from(odd_shares, samples) - self._rates_apart))

    def solve(self, values: Floats, samples: Floats) -> Floats:
        """Each set has its own count of `samples`."""
        normal, weights = self._normal(values, samples)
        signals = self.design.T @ (weights * values)
        level = max(float(signals.sum() / normal.sum()), _QUIETEST)
        factors = np.full(len(signals), level)
        sweeps = int(min(_MOST_SWEEPS, max(50, _MOST_STEPS / normal.nnz)))
        matrix = normal.indptr.astype(np.int64), normal.indices.astype(np.int32), normal.data, normal.diagonal()
        for strength in (0.01, 1.0):  # the prior is not convex, so the data first have their say without it
            _descend(*matrix, signals - normal @ factors, level, strength, sweeps, factors)
        return factors

    def errors(self, values: Floats, samples: Floats) -> Floats:
        """Where rows can stand in for one another, all that is known is that none exceeds what its sets allow."""
        normal, weights = self._normal(values, samples)
        entries, most = self.design.tocoo(), np.full(normal.shape[0], 1e6)
        allowed = np.maximum(values, 0) + 2 / np.sqrt(np.maximum(weights, 1e-30))
        np.minimum.at(most, entries.col, allowed[entries.row] / np.maximum(entries.data, 1e-30))
        inverse = scipy.linalg.inv((normal + diags_array(most**-2)).toarray(), overwrite_a=True)
        # The sets share their newest samples, and some have older ones too, which other simulated blocks stand for.
        ages = np.unique(np.append(samples, 0))
        spans = (
            weights / samples * (samples >= age) * span**0.5 for age, span in zip(ages[1:], np.diff(ages), strict=True)
        )
        scatter = inverse @ sum(np.roll(self.simulated_signals(own), k, axis=1) for k, own in enumerate(spans))
        variances = scatter.var(axis=1, ddof=1) + np.einsum("ij,ij,j->i", inverse, inverse, most**-2)
        return np.asarray(np.sqrt(np.maximum(variances, inverse.diagonal())))

    def simulated_signals(self, weights: Floats) -> Floats:
        """(rows, blocks): they scatter as the weighted signal of one sample does."""
        scaled = weights * _SIMULATED_SAMPLES**0.5
        return np.column_stack([self.design.T @ (scaled * own) for own in self._simulated])

    @functools.cached_property
    def _simulated(self) -> list[Floats]:
        rows = self._rows
        events = rows.stretches.simulated(rows.simulator(self._factors), _SIMULATED_BLOCKS * _SIMULATED_SAMPLES)
        events ^= 0 if self._apart is None else np.resize(self._apart, events.shape)
        slopes = 2 / np.maximum(self._contrasts, 1 - 2 * MOST_FIRING) / _SIMULATED_SAMPLES
        counts = map(rows.parities.counts_in, np.split(events, _SIMULATED_BLOCKS))
        return [(self._statistics @ (slopes * own)).astype(np.float32) for own in counts]

    def _normal(self, values: Floats, samples: Floats) -> tuple[csr_array, Floats]:
        weights = self.weights_for(values) * samples
        return csr_array(self.design.T @ (self.design * weights[:, None])), weights


@stage
def _descend(
    starts: Indices,
    columns: Indices,
    entries: Floats,
    diagonal: Floats,
    residuals: Floats,
    centre: float,
    strength: float,
    sweeps: int,
    factors: Floats,
) -> None:
    """By coordinates, under the penalty 2 log(x + centre) - log(x), whose first term is replaced by its tangent."""
    for _ in range(sweeps):
        largest = 0.0
        for row in range(len(factors)):
            curvature, factor = diagonal[row], factors[row]
            slope = 2 * strength / (factor + centre) - residuals[row] - curvature * factor
            root = math.sqrt(slope * slope + 4 * curvature * strength)
            step = (2 * strength / (slope + root) if slope > 0 else (root - slope) / (2 * curvature)) - factor
            factors[row] += step
            for k in range(unsigned(starts[row]), unsigned(starts[row + 1])):
                residuals[unsigned(columns[k])] -= entries[k] * step
            largest = max(largest, step * step * curvature)
        if largest < 1e-5:
            break
