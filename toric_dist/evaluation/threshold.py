"""The threshold by finite-size scaling (Wang, Harrington and Preskill, 2003)."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit

from toric_dist.evaluation.results import Result, label
from toric_dist.support.arrays import Floats

_WINDOW = 0.2  # the scaling form holds only near the threshold: within this share of it
_NU = 1.5  # the exponent, where there are too few points to fit it


class Threshold(NamedTuple):
    p: float
    error: float
    """One standard error of the fit, widened if the fit is poor. Small lattices add a drift that it leaves out."""


def estimate_threshold(results: Sequence[Result]) -> Threshold | None:
    """Fit one decoder's success to a parabola in (p - threshold) d^(1/ν). None if its curves do not cross."""
    d, p, successes, shots = np.array(
        [(r.d, r.p, r.successes, r.shots) for r in sorted(results, key=lambda r: r.p or 0)]
    ).T
    rate = successes / shots
    smoothed = (successes + 1) / (shots + 2)
    sigma = np.sqrt(smoothed * (1 - smoothed) / shots)

    rates = np.intersect1d(p[d == d.min()], p[d == d.max()])
    if d.min() == d.max() or len(rates) < 2:
        return None
    small, large = (
        np.array([np.flatnonzero((d == own) & (p == each))[0] for each in rates]) for own in (d.min(), d.max())
    )
    gain = rate[large] - rate[small]
    sign = np.sign(gain) * (np.abs(gain) > np.hypot(sigma[large], sigma[small]))
    # The split that best parts the rates at which a larger code helps from those at which it hurts.
    split = int(np.cumsum(gain).argmax()) + 1
    if not (sign[:split] > 0).any() or not (sign[split:] < 0).any():
        return None
    crossing = float(np.interp(0, -gain[split - 1 : split + 1], rates[split - 1 : split + 1]))
    near = (np.abs(p - crossing) <= _WINDOW * crossing) | np.isin(p, rates[split - 1 : split + 1])

    def scaled(_: Floats, threshold: float, level: float, slope: float, bend: float = 0, nu: float = _NU) -> Floats:
        x = (p[near] - threshold) * d[near] ** (1 / nu)
        return np.asarray(level + slope * x + bend * x * x)

    start = [crossing, rate[near].mean(), -1.0, *([0.0, _NU] if near.sum() >= 8 and len(set(p[near])) > 2 else [])]
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        try:
            best, covariance = curve_fit(scaled, p[near], rate[near], start, sigma[near], absolute_sigma=True)
        except RuntimeError:
            return None
    misfit = np.sum(((scaled(p, *best) - rate[near]) / sigma[near]) ** 2) / (near.sum() - len(start))
    error = float(np.sqrt(covariance[0, 0] * max(1, misfit)))
    return Threshold(float(best[0]), error) if rates[0] <= best[0] <= rates[-1] and np.isfinite(error) else None


def describe_thresholds(results: Sequence[Result]) -> list[str]:
    """A line for each decoder, if the sweep has several d and several p."""
    rates = sorted({result.p for result in results if result.p is not None})
    if len({result.d for result in results}) < 2 or len(rates) < 2:
        return []
    lines = []
    for name in dict.fromkeys(map(label, results)):
        found = estimate_threshold([result for result in results if label(result) == name])
        missing = f"the curves do not cross between p={rates[0]:g} and {rates[-1]:g}, within their error bars"
        lines.append(f"threshold of {name}: " + (f"{found.p:.2%} ± {found.error:.2%}" if found else missing))
    return lines
