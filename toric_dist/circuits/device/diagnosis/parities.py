"""The sets of detectors whose parities a fit counts: all small subsets of what one error flips."""

import itertools
import math

import numpy as np
from scipy.sparse import csr_array

from toric_dist.circuits.device.moments import odd_counts
from toric_dist.support.arrays import Array, Bits, Floats, Indices, places_of
from toric_dist.support.words import keys_of

_LARGEST = 4
_MOST_SUBSETS = 1_500_000  # of all errors. Beyond, the largest sets are left out, down to the pairs.


class Parities:
    """Attributes:
    sets: (sets, size), in which the number after the last detector stands for none.
    containing: (sets, symptoms), 1 where the symptom has all of the set's detectors.
    to_shared: (sets, sets), from the rates of the parities to the summed rates of the errors that flip a whole set.
    to_parities: its inverse.
    """

    def __init__(self, symptoms: Indices, detectors: int) -> None:
        """`symptoms` is (symptoms, most detectors), padded as the sets are."""
        self.detectors, self._hashes = detectors, keys_of(detectors)
        counts = np.bincount((symptoms < detectors).sum(axis=1)).tolist()
        subsets = np.cumsum([sum(n * math.comb(size, k + 1) for size, n in enumerate(counts)) for k in range(_LARGEST)])
        largest = max(2, int((subsets <= _MOST_SUBSETS).sum()))
        owners, subsets = self._subsets_of(symptoms, largest)
        self._keys, firsts, numbers = np.unique(self._keys_of(subsets), return_index=True, return_inverse=True)
        self.sets = subsets[firsts].astype(np.int32)
        self.containing = csr_array((np.ones(len(owners)), (numbers, owners)), (len(firsts), len(symptoms)))
        self.sizes = (self.sets < detectors).sum(axis=1)
        wholes, subsets = self._subsets_of(self.sets, largest)
        parts = self.numbers_of(subsets)
        self.to_shared, self.to_parities = (
            csr_array(((-1.0) ** (self.sizes[parts] - 1) * factors, (wholes, parts)), (len(firsts),) * 2)
            for factors in (0.5 ** (self.sizes[wholes] - 1), 2.0 ** (self.sizes[parts] - 1))
        )

    def numbers_of(self, sets: Indices) -> Indices:
        """-1 for one that no error flips."""
        return places_of(self._keys_of(sets), self._keys)

    def counts_in(self, events: Bits) -> Floats:
        """(sets,): the samples in which each is odd."""
        return odd_counts(events, self.detectors, self.sets).astype(float)

    def by_detector(self, values: Array) -> Array:
        """(sets,) -> (detectors,): those of the single detectors, and 0 for one that nothing flips."""
        found = np.zeros(self.detectors, values.dtype)
        found[self.sets[self.sizes == 1, 0]] = values[self.sizes == 1]
        return found

    def _keys_of(self, sets: Indices) -> Indices:
        return np.asarray(np.bitwise_xor.reduce(self._hashes[sets], axis=1))

    def _subsets_of(self, table: Indices, largest: int) -> tuple[Indices, Indices]:
        """The row that each comes from, and the subsets."""
        sizes, owners, subsets = (table < self.detectors).sum(axis=1), [], []
        for size, count in itertools.product(np.unique(sizes).tolist(), range(1, largest + 1)):
            if count <= size:
                rows, columns = np.flatnonzero(sizes == size), list(itertools.combinations(range(size), count))
                own = table[rows][:, columns].reshape(-1, count)
                subsets.append(np.pad(own, ((0, 0), (0, largest - count)), constant_values=self.detectors))
                owners.append(np.repeat(rows, len(columns)))
        return np.concatenate(owners), np.concatenate(subsets)


def rates_from(odd_shares: Floats, samples: float) -> Floats:
    """Of the parities, without the logarithm's bias. A toss gets the most that so many samples can show."""
    contrasts = np.maximum(1 - 2 * odd_shares, min(2 / samples**0.5, 0.5))
    return np.asarray(-np.log(contrasts) - (contrasts**-2 - 1) / (2 * samples))
