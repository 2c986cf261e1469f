"""What detection events alone say of the errors behind them.

Call -log(1 - 2p) the `rate` of an error of probability p. Rates add: the parity of a set of detectors has the sum of
the rates of all errors that flip it. Inclusion and exclusion over a set's subsets then leaves the summed rate of the
errors that flip every one of its detectors. For two detectors, this is the formula of Spitz et al. (2018).
"""

import numpy as np

from toric_dist.circuits.model.rates import rate_of
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.compiled import popcount, stage
from toric_dist.support.words import by_column

MAX_DETECTORS = 20_000
MOST_FIRING = 0.45
"""Beyond it, a detector is as good as a coin toss."""
_SHOTS_AT_ONCE = 4096


class Moments:
    def __init__(self, events: Bits, detectors: int, apart_from: "Moments | None" = None) -> None:
        """`events` is bit-packed, and is read a block at a time. The rates leave out those of another noise."""
        self._apart_from = apart_from
        self._events = events
        self._detectors = detectors
        self.shots = len(events)
        self.firing: Floats = self._odd_shares(np.arange(detectors)[:, None])
        """(detectors,): the share of shots in which each fired."""

    def shared_rates(self, sets: Indices) -> Floats:
        """(sets, size) -> (sets,): the summed rate of the errors that flip all of a set's detectors."""
        size = sets.shape[1]
        total = np.zeros(len(sets))
        for subset in range(1, 1 << size):
            columns = [column for column in range(size) if subset >> column & 1]
            shares = self.firing[sets[:, columns[0]]] if len(columns) == 1 else self._odd_shares(sets[:, columns])
            total += rate_of(shares) * (-1) ** (len(columns) + 1)
        return np.asarray(total / 2 ** (size - 1) - (self._apart_from.shared_rates(sets) if self._apart_from else 0))

    def variances(self, sets: Indices, rates: Floats) -> Floats:
        """Roughly, of `shared_rates`."""
        firing = np.maximum(self.firing, 1 / self.shots)
        return variances_of(firing, sets, np.maximum(rates, 2 / self.shots)) / self.shots

    def _odd_shares(self, sets: Indices) -> Floats:
        return odd_counts(self._events, self._detectors, sets) / self.shots


def variances_of(firing: Floats, sets: Indices, rates: Floats) -> Floats:
    """Of the sets' shared `rates`, in one shot: from chance coincidences, and from counting the errors themselves.

    In a set, the number after the last detector stands for none.
    """
    firing = np.minimum(firing, MOST_FIRING)
    noise = firing * (1 - firing) / (1 - 2 * firing) ** 2
    blur = np.append(1 + 4 * noise, 1)[sets].prod(axis=1) ** 0.5
    return np.asarray(4 * np.append(noise, 1)[sets].prod(axis=1) + 2 * blur * rates)


def odd_counts(events: Bits, detectors: int, sets: Indices) -> Indices:
    """(sets,): the shots in which each has an odd number of events. The sets are as above."""
    counts = np.zeros(len(sets), np.int64)
    sets = np.ascontiguousarray(sets, np.int32)
    for first in range(0, len(events), _SHOTS_AT_ONCE):
        _count_odd(np.pad(by_column(events[first : first + _SHOTS_AT_ONCE], detectors), ((0, 1), (0, 0))), sets, counts)
    return counts


@stage
def _count_odd(columns: Indices, sets: Indices, counts: Indices) -> None:
    for index in range(len(sets)):
        for word in range(columns.shape[1]):
            parity = np.uint64(0)
            for k in range(sets.shape[1]):
                parity ^= columns[sets[index, k], word]
            counts[index] += popcount(parity)
