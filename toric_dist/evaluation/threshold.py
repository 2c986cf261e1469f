"""The threshold by finite-size scaling (Wang, Harrington and Preskill, 2003), in logarithms, so at any scale of p."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from toric_dist.evaluation.rounds import Flips
from toric_dist.support.arrays import Flags, Floats

_WINDOW = 2.0  # the scaling form is tried within this factor of the crossing
_FEWEST_RATES = 3
_SURELY = 2  # standard errors
_POOR_FIT = 0.05  # a p-value
_USUAL, _SPREADS = np.array([[0.8, 0.25, 0.0], [0.4, 0.5, 1.0]])
"""Of 1/ν, of the warp and of the twist, which few points leave open. A warp of 0 is log p, and one of 1/2 is p."""


class Threshold(NamedTuple):
    p: float
    fit_error: float
    """One standard error of where these curves cross, widened if the fit is poor."""
    drift: float
    """The root mean square of how far from there the curves of much larger codes would cross."""

    @property
    def error(self) -> float:
        return math.hypot(self.fit_error, self.drift)


class Bracket(NamedTuple):
    """The nearest rates at which a larger code is surely better, and surely worse."""

    below: float | None
    above: float | None

    @property
    def wanted(self) -> list[float]:
        """The rates to add."""
        if self.below and self.above:
            return [self.below * (self.above / self.below) ** share for share in (0.25, 0.5, 0.75)]
        if self.below:
            return [own for own in (1.5 * self.below, 2 * self.below) if own < 1]
        return [self.above / 2, self.above / 1.5] if self.above else []


class _Curves(NamedTuple):
    d: Floats
    log_p: Floats
    log_flips: Floats
    errors: Floats

    def where(self, is_kept: Flags) -> "_Curves":
        return _Curves._make(column[is_kept] for column in self)


def estimate_threshold(points: Sequence[Flips]) -> Threshold | Bracket:
    """From one point for each d and p, whose exposure is in shots of a length that grows as d does."""
    usable = sorted((own.d, own.p, own.seen, own.exposure) for own in points if own.p > 0)
    d, p, seen, exposure = np.array(usable, float).reshape(-1, 4).T
    curves = _Curves(d, np.log(p), np.log((seen + 0.5) / exposure), (seen + 0.5) ** -0.5)
    by_rate = {rate: _slope_over_d(curves, math.log(rate)) for rate in np.unique(p[seen > 0]).tolist()}
    rates = [rate for rate, slope in by_rate.items() if slope]
    slopes, errors = np.array([by_rate[rate] for rate in rates]).reshape(-1, 2).T
    scores = slopes / errors
    # The split that best parts the rates at which a larger code helps from those at which it hurts.
    split = int(np.append(0, np.cumsum(scores.clip(-2 * _SURELY, 2 * _SURELY))).argmin())
    bracket = Bracket(
        max((rates[k] for k in range(split) if scores[k] < -_SURELY), default=None),
        min((rates[k] for k in range(split, len(rates)) if scores[k] > _SURELY), default=None),
    )
    if not (bracket.below and bracket.above):
        return bracket
    sides = np.log(rates[split - 1 : split + 1])
    crossing = float(np.interp(0, slopes[split - 1 : split + 1], sides))
    reaches = np.unique(abs(curves.log_p - crossing))
    found = None
    for reach in reaches[(reaches <= math.log(_WINDOW)) & (reaches >= abs(sides - crossing).max())][::-1]:
        near = curves.where(abs(curves.log_p - crossing) <= reach + 1e-9)
        if np.sum(np.unique(near.d, return_counts=True)[1] >= _FEWEST_RATES) < 2:
            break
        found, fits_well = _fit(near, crossing)
        if fits_well:
            break
    return found if found and bracket.below / _WINDOW < found.p < bracket.above * _WINDOW else bracket


def _slope_over_d(curves: _Curves, log_p: float) -> tuple[float, float] | None:
    """And its error. A curve that lacks this p is read between its neighbours, if they are close."""
    rows = []
    for d in np.unique(curves.d):
        own = curves.where(curves.d == d)
        lower, higher = own.log_p[own.log_p <= log_p + 1e-9], own.log_p[own.log_p >= log_p - 1e-9]
        if len(lower) and len(higher) and higher[0] - lower[-1] < math.log(_WINDOW) / 2:
            rows.append((math.log(d), *(np.interp(log_p, own.log_p, column) for column in own[2:])))
    if len(rows) < 2:
        return None
    log_d, log_flips, errors = np.array(rows).T
    line, covariance = np.polyfit(log_d, log_flips, 1, w=1 / errors, cov="unscaled")
    return line[0], math.sqrt(covariance[0, 0])


def _fit(curves: _Curves, crossing: float) -> tuple[Threshold | None, bool]:
    """A cubic in log(p / threshold) d^(1/ν). The drift is how far a further term in 1/d would move it."""
    size = float(np.unique(curves.d).mean())

    def residuals(numbers: Floats) -> Floats:
        threshold, level, slope, bend, exponent, warp, twist = numbers
        above = curves.log_p - threshold
        x = (above + warp * above**2) * (curves.d / size) ** exponent
        misses = (level + x * (slope + x * (bend + x * twist * size)) - curves.log_flips) / curves.errors
        return np.append(misses, (numbers[-len(_USUAL) :] - _USUAL) / _SPREADS)

    fit = least_squares(residuals, [crossing, np.median(curves.log_flips), size / 2, 0, *_USUAL], x_scale="jac")
    if not fit.success or np.linalg.matrix_rank(fit.jac) < len(fit.x):
        return None, False
    plain = np.linalg.inv(fit.jac.T @ fit.jac)[0, 0]
    shift, looser, misses, terms = 0.0, math.inf, fit.fun, fit.jac
    if len(np.unique(curves.d)) > 2:
        terms = np.column_stack([fit.jac, np.append(size / curves.d / curves.errors, 0 * _USUAL)])
        step = np.linalg.lstsq(terms, -fit.fun)[0]
        shift, looser, misses = step[0], np.linalg.pinv(terms.T @ terms)[0, 0], fit.fun + terms @ step
    freedom = max(1, terms.shape[0] - terms.shape[1])
    widening = max(1, misses @ misses / freedom)
    # Until the points show otherwise, the threshold is taken to drift by one part in d.
    shown = 1 / (1 + widening * max(0, looser - plain) * size**2)
    drift = math.sqrt((shown * shift) ** 2 + (1 - shown) / size**2)
    p = math.exp(min(0, fit.x[0]))
    return Threshold(p, p * math.sqrt(plain * widening), p * drift), bool(chdtrc(freedom, misses @ misses) > _POOR_FIT)
