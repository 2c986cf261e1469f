"""Whether detection events lie as a model's errors would put them. How strong the noise is has no say."""

from itertools import combinations

import numpy as np

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.support.arrays import Bits, Flags, Floats

_ENOUGH_EVENTS = 40
_SIGNIFICANT = 5.0  # standard errors
_WIDEST = 6  # detectors of a component, among which pairs are taken
_RANDOM = 0.42  # a share of shots in which no working detector fires
_MOST_RANDOM = 0.15  # of the detectors; a few may be broken
_LONGEST_PERIOD = 48
_LEAST_CONTRAST = 0.004  # the mean square of the relative differences in rate
_RAW = "are they raw measurements? Give those with --measurements"
_ANOTHER = "are they another circuit's (check --circuit), or raw measurements (give those with --measurements)?"


def rate_of(probabilities: Floats) -> Floats:
    """The rates of independent errors add, where their probabilities do not."""
    return np.asarray(-np.log1p(-2 * np.minimum(probabilities, 0.499)))


def probability_of(rates: Floats) -> Floats:
    return np.asarray(-np.expm1(-rates) / 2)


def component_rates(model: ComponentModel) -> Floats:
    rates = np.repeat(rate_of(model.probabilities), model.components.shape[1])
    return np.asarray(np.bincount(model.components.ravel() + 1, rates, len(model.ends) + 1)[1:], float)


def expected_firing(model: ComponentModel) -> Floats:
    """(detectors,): the share of shots in which each fires."""
    rates = np.repeat(component_rates(model), model.ends.shape[1])
    return probability_of(np.bincount(model.ends.ravel(), rates, model.detectors + 1)[:-1].astype(float))


class Expectations:
    """Of the model's first `width` detectors. Every `bits` is (shots, width), without the usual events."""

    def __init__(self, model: ComponentModel, width: int) -> None:
        self._firing = expected_firing(model)[:width]
        columns = list(combinations(range(min(_WIDEST, model.ends.shape[1])), 2))
        pairs = model.ends[:, columns].reshape(-1, 2).astype(np.int64)
        is_inside = pairs[:, 1] < width
        keys, numbers = np.unique(pairs[is_inside] @ (width, 1), return_inverse=True)
        self._pairs = np.divmod(keys, max(1, width))
        self._pair_rates = np.bincount(numbers, np.repeat(component_rates(model), len(columns))[is_inside], len(keys))

    def doubt(self, bits: Bits) -> str | None:
        if np.count_nonzero(bits) < _ENOUGH_EVENTS or not self._firing.any():
            return None
        firing = bits.mean(axis=0)
        if (random := self._random_detectors(firing, len(bits))).mean() > _MOST_RANDOM:
            return f"{random.sum():,} of the {len(random):,} detectors fire about half the time; {_RAW}"
        if period := _period_in(bits):
            return f"the detectors' rates repeat every {period} shots, so a shot has another size; {_ANOTHER}"
        tail = slice(len(firing) * 3 // 4, None)
        if not firing[tail].any() and bits.sum() * self._firing[tail].sum() / self._firing.sum() > _ENOUGH_EVENTS:
            return "the last detectors never fire; are these the events of a smaller circuit? Check --circuit"
        if self._lacks_correlations(bits, firing):
            return f"detectors that this circuit's errors flip together do not fire together; {_ANOTHER}"
        return None

    def _random_detectors(self, firing: Floats, shots: int) -> Flags:
        """Those that fire as a coin would, though the noise that the calmest show would not make them."""
        is_noisy = self._firing > 0
        scale = float(np.quantile(rate_of(firing[is_noisy]) / rate_of(self._firing[is_noisy]), 0.25))
        expected = probability_of(min(scale, 5) * rate_of(self._firing))
        return np.asarray((firing > _RANDOM) & (firing > 0.1 + expected + 2 / shots**0.5))

    def lonely_events(self, bits: Bits) -> int:
        """How many have no event beside them."""
        columns = np.packbits(bits, axis=0).T
        accompanied = np.zeros_like(columns)
        for own, other in (self._pairs, self._pairs[::-1]):
            np.bitwise_or.at(accompanied, own, columns[other])
        return int(np.bitwise_count(columns & ~accompanied).sum())

    def _lacks_correlations(self, bits: Bits, firing: Floats) -> bool:
        """On the whole, or for some pairs that should be unmistakable."""
        first, second = self._pairs
        if not len(first):
            return False
        shots = len(bits)
        columns = np.packbits(bits, axis=0).T
        by_chance = firing[first] * firing[second]
        excess = np.bitwise_count(columns[first] & columns[second]).sum(axis=1) / shots - by_chance
        rates = rate_of(firing)
        scale = rates.sum() / rate_of(self._firing).sum()
        # The covariance of two detectors, given the rate of the errors that flip both.
        contrast = np.exp(-rates[first] - rates[second])
        expected = contrast * np.expm1(2 * np.minimum(scale * self._pair_rates, 2)) / 4
        if _is_far_below(excess.sum(), expected.sum(), by_chance.sum(), shots, 0.5):
            return True
        is_missing = _is_far_below(excess, expected, by_chance, shots, 0.1)
        return bool(expected[is_missing].sum() > 0.03 * expected.sum())


def _is_far_below(found: Floats, expected: Floats, by_chance: Floats, shots: int, share: float) -> Flags:
    error = np.sqrt((expected + by_chance) / shots)
    return np.asarray((found < share * expected) & (found < expected - _SIGNIFICANT * error))


def _period_in(bits: Bits) -> int:
    """In shots, by a chi-squared test; 0 for none. A device that alternates its states differs less."""
    totals = bits.sum(axis=0)
    is_telling = (totals >= 20) & (totals < 0.9 * len(bits))
    shots, detectors = np.nonzero(bits[:, is_telling])
    firing = totals[is_telling] / len(bits)
    for period in range(2, min(_LONGEST_PERIOD, len(bits) // 16) + 1 if len(shots) else 0):
        counts = np.bincount(shots % period * len(firing) + detectors, minlength=period * len(firing))
        means = np.bincount(np.arange(len(bits)) % period)[:, None] * firing
        found = ((counts.reshape(means.shape) - means) ** 2 / (means * (1 - firing))).sum()
        usual = (period - 1) * len(firing)
        # Events come in clusters, which widens the statistic.
        if found - usual > max(2.4 * _SIGNIFICANT * usual**0.5 + 20, _LEAST_CONTRAST * len(shots)):
            return period
    return 0
