"""Whether shots come from the circuit that they are given with. How strong the noise is has no say.

An error makes its detectors fire together, while detectors that no error joins are independent, and so are shots.
Shots are refused on one of six signs:

1. Many detectors fire as a coin would, and the stated noise cannot account for that.
2. Far more events have a partner when the bits of each byte are reversed.
3. The end of each shot fires together with the start of the next.
4. The last detectors never fire.
5. Events stand alone where every error has a second event.
6. Detectors have lost their likeliest partners, and also fire together with strangers.

The last five are statistics of a random sample, which noise that is merely stronger, weaker or uneven does not set
off. Chosen faults and repeated or post-selected shots pass, if their counts of events show that they are no sample.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Floats, Indices, Words, ranges
from toric_dist.support.linear import Subspace
from toric_dist.support.words import by_column, ones_in, ones_in_both

MOST_EXAMINED = 4096  # detectors
FEWEST_SHOTS = 32
SIGNIFICANT = 6.0  # standard errors, which chance reaches once in a billion
_CONVINCING = 30.0  # nats of evidence
_PARTNERS = 3  # of a detector, among the later ones of an error
_MOST_SUSPECTS = 64  # detectors
_ENOUGH_FOR_A_SUM = 2048  # shots
_HEAVIEST = 16  # shots, which in a sample hardly ever recur
_MOST_LIGHTEST = 16  # shots at the low end of a sample
_COIN = 0.42  # a share of shots in which no working detector fires
_MOST_COINS = 0.15  # of the detectors; a few may be broken
_UNEVEN = 3  # times the usual rate, which a working detector may have
_CLUSTER = 3  # pairs that fire at once, which widens the spread of their count


class _Seen(NamedTuple):
    shots: int
    columns: Words
    firing: Floats
    """(detectors,): the share of shots in which each fired."""

    @classmethod
    def of(cls, rows: Bits, width: int) -> "_Seen":
        columns = by_column(rows, width)
        return cls(len(rows), columns, ones_in(columns) / len(rows))

    @property
    def contrasts(self) -> Floats:
        return np.maximum(1 - 2 * self.firing, 1e-3)

    def together(self, first: Indices | int, second: Indices) -> Floats:
        """The share of shots in which both of a pair fired."""
        return ones_in_both(self.columns, *np.broadcast_arrays(first, second)) / self.shots

    def surprise(self, first: Indices | int, second: Indices, found: Floats, expected: Floats) -> Floats:
        """Chernoff's bound on the log odds against pairs firing `together` as found, given how often each fires."""
        one, other = self.firing[first], self.firing[second]
        seen, due = (
            np.stack([both, one - both, other - both, 1 - one - other + both]).clip(1e-12) for both in (found, expected)
        )
        return np.asarray(self.shots * (seen * np.log(seen / due)).sum(axis=0))


class Expectations:
    """Of a shot's first `width` detectors. All `rows` are bit-packed, and without the events of certain errors."""

    def __init__(self, width: int, rates: Floats, owners: Indices, detectors: Indices) -> None:
        """Error `owners[k]`, in rising order, flips `detectors[k]`. Its rate is -log(1 - 2p)."""
        self._width = width
        self._owners, self._detectors = owners, detectors = owners[detectors < width], detectors[detectors < width]
        self._rates = np.bincount(detectors, rates[owners], width)
        is_lone = np.bincount(owners)[owners] == 1
        self._is_inner = np.bincount(detectors, is_lone, width) == 0
        steps = [(np.flatnonzero(owners[:-step] == owners[step:]), step) for step in range(1, _PARTNERS + 1)]
        near, far = (np.concatenate([own + step * is_far for own, step in steps]) for is_far in (0, 1))
        low, high = np.sort([detectors[near], detectors[far]], axis=0).astype(np.int64)
        keys, numbers = np.unique(low * width + high, return_inverse=True)
        self._pairs = np.stack(np.divmod(keys, max(1, width)))
        shared = np.bincount(numbers, rates[owners[near]], len(keys))
        [steps_apart] = np.diff(self._pairs, axis=0)
        self._step = int(np.bincount(steps_apart, shared * steps_apart, 1)[: width // 2 + 1].argmax())
        """How far apart the partners lie that a cut through a shot would part most often: in a memory, a round."""
        strongest = np.zeros(width)
        np.maximum.at(strongest, self._pairs, shared[None])
        is_likely = shared > strongest[self._pairs].min(axis=0, initial=np.inf) / 2
        self._likely, self._likely_rates = self._pairs[:, is_likely], shared[is_likely]

    def doubt(self, rows: Bits, *, has_own_priors: bool = False) -> str | None:
        """Why these are plainly something else's shots, and what they may be."""
        if len(rows) < FEWEST_SHOTS or not self._width:
            return None
        seen = _Seen.of(rows, self._width)
        if not has_own_priors and (coins := self._coins(seen, rows)):
            return (
                f"{coins:,} of {self._width:,} detectors fire about half the time. Are they raw measurements, which "
                "go to --measurements, or from a device that did not apply the circuit's feedback?"
            )
        if not is_a_sample(rows, seen.firing):
            return None
        first = seen._replace(
            shots=min(seen.shots, _ENOUGH_FOR_A_SUM), columns=seen.columns[:, : _ENOUGH_FOR_A_SUM // 64]
        )
        first = first._replace(firing=ones_in(first.columns) / first.shots)
        is_foreign = self._stand_alone(first) or self._of_strangers(seen) > _CONVINCING
        if self._are_reversed(seen if is_foreign else first):
            return "they seem to be packed big-endian; stim's order is np.packbits(..., bitorder='little')"
        if self._run_on(rows, seen):
            return "each shot runs on into the next, so they seem to have more rounds than the circuit"
        last = slice(self._width * 3 // 4, None)
        due = seen.shots * seen.firing.sum() * self._rates[last].sum() / max(self._rates.sum(), 1e-30)
        if not has_own_priors and not seen.firing[last].any() and due > _CLUSTER * _CONVINCING:
            return "the last detectors never fire, so these seem to be the events of a smaller circuit"
        if is_foreign:
            return (
                "detectors do not fire together as the errors would make them, so the shots seem to be of the other "
                "basis or of another circuit, numbered in another way, or raw (those go to --measurements)"
            )
        return None

    def lonely_events(self, rows: Bits) -> int:
        """How many have no event beside them."""
        columns = by_column(rows[:_ENOUGH_FOR_A_SUM], self._width)
        accompanied = np.zeros_like(columns)
        for own, other in (self._pairs, self._pairs[::-1]):
            np.bitwise_or.at(accompanied, own, columns[other])
        return int(ones_in(columns & ~accompanied).sum())

    def _coins(self, seen: _Seen, rows: Bits) -> int:
        """0 if they are few, or if the shots may be a list of all syndromes or a few repeated."""
        is_random = seen.firing > max(_COIN, 0.1 + SIGNIFICANT / 2 / seen.shots**0.5)
        if is_random.mean() <= _MOST_COINS:
            return 0
        scale = np.quantile(-np.log(seen.contrasts) / np.maximum(self._rates, 1e-12), 0.25)
        expected, if_uneven = (-np.expm1(-factor * min(scale, 5) * self._rates) / 2 for factor in (1, _UNEVEN))
        coins = int((is_random & (seen.firing > np.maximum(0.1 + expected + 2 / seen.shots**0.5, if_uneven))).sum())
        is_few = coins <= max(math.log2(seen.shots) + 1, _MOST_COINS * self._width)
        return 0 if is_few or _are_listed(rows) else coins

    def _are_reversed(self, seen: _Seen) -> bool:
        mirrored = self._pairs ^ 7
        pairs = self._pairs[:, (mirrored < self._width).all(axis=0)]
        own, other = (seen.together(*each).sum() for each in (pairs, pairs ^ 7))
        by_chance = seen.firing[pairs].prod(axis=0).sum() - seen.firing[pairs ^ 7].prod(axis=0).sum()
        return bool(other - own + by_chance > SIGNIFICANT * np.sqrt(_CLUSTER * (own + other) / seen.shots))

    def _run_on(self, rows: Bits, seen: _Seen) -> bool:
        """Drift and sorting join neighbouring shots too, but as much backwards as forwards."""
        step, size = self._step, rows.shape[1]
        if not step:
            return False
        starts, ends = seen.columns[:step], by_column(rows[:, size - (step + 7) // 8 :], step + -step % 8)[-step:]
        forwards, backwards = (
            int(ones_in(_of_the_next(one) & other).sum()) for one, other in ((starts, ends), (ends, starts))
        )
        return forwards - backwards > SIGNIFICANT * math.sqrt(forwards + backwards)

    def _stand_alone(self, seen: _Seen) -> bool:
        """Whatever its errors' rates, an inner detector shares all of its own rate with its partners."""
        first, second = self._pairs
        weights = self._is_inner[first].astype(float) + self._is_inner[second]
        contrasts, by_chance = seen.contrasts, seen.firing[first] * seen.firing[second]
        least = np.ones(self._width)
        np.minimum.at(least, self._pairs, contrasts[self._pairs[::-1]])
        due = -(np.log(contrasts) * contrasts * least)[self._is_inner].sum() / 2 / 4  # a quarter of it will do
        # No matrix products: BLAS would wake its threads, which then spin for longer than the decoding takes.
        found = (weights * (seen.together(first, second) - by_chance)).sum()
        return bool(found < due - SIGNIFICANT * np.sqrt((2 * due + (weights**2 * by_chance).sum()) / seen.shots))

    def _of_strangers(self, seen: _Seen) -> float:
        """Each detector adds the lesser of its evidence for a lost partner, and for a stranger in that one's place."""
        first, second = self._likely
        # The device may be quieter than stated, and any one error may be half as likely again.
        scales = np.minimum(1, -np.log(seen.contrasts) / np.maximum(self._rates, 1e-12))
        rates = self._likely_rates * np.minimum(scales[first], scales[second]) / 2
        due = seen.contrasts[first] * seen.contrasts[second] * np.expm1(2 * rates) / 4
        expected, found = seen.firing[first] * seen.firing[second] + due, seen.together(first, second)
        lost = np.where(found < expected, seen.surprise(first, second, found, expected), 0)
        telling = [pair for pair in np.argsort(-lost)[:_MOST_SUSPECTS] if lost[pair] > 0]
        if 2 * lost[telling].sum() < _CONVINCING:
            return 0.0
        suspects = {int(detector): pair for pair in reversed(telling) for detector in self._likely[:, pair]}
        total = 0.0
        for detector, pair in suspects.items():
            strangers = self._strangers_to(detector)
            by_chance, found = seen.firing[detector] * seen.firing[strangers], seen.together(detector, strangers)
            close = np.flatnonzero(found - by_chance > due[pair])
            surprises = seen.surprise(np.full(len(close), detector), strangers[close], found[close], by_chance[close])
            best = surprises.max(initial=0) - math.log(len(suspects) * self._width)
            total += max(0, min(best, lost[pair]))
        return total

    def _strangers_to(self, detector: int) -> Indices:
        errors = self._owners[self._detectors == detector]
        starts, stops = (np.searchsorted(self._owners, errors, side) for side in ("left", "right"))
        return np.delete(np.arange(self._width), np.append(self._detectors[ranges(starts, stops - starts)], detector))


def _are_listed(rows: Bits) -> bool:
    """Whether a few are repeated, or none is although random ones from the same span would often be."""
    distinct, span = len(np.unique(rows, axis=0)), Subspace()
    for row in rows[:_ENOUGH_FOR_A_SUM]:
        if span.add(int.from_bytes(row.tobytes())) and len(rows) ** 2 >> len(span) < 2 * _CONVINCING:
            return distinct < FEWEST_SHOTS
    return distinct < FEWEST_SHOTS or distinct == len(rows)


def _of_the_next(columns: Words) -> Indices:
    """Each shot's bits in the place of the shot before."""
    return columns >> 1 | np.pad(columns[:, 1:], ((0, 0), (0, 1))) << 63


def is_a_sample(rows: Bits, firing: Floats) -> bool:
    """The counts of events in a random sample spread widely, and thin out towards the least unless that is zero.

    `firing` may be that of the first detectors alone.
    """
    counts = ones_in(rows)
    has_spread = counts.var() > 0.75 * (counts.mean() - (firing**2).sum())  # that of independent detectors
    has_floor = counts.min() > 0 and np.count_nonzero(counts <= counts.min() + 1) >= _MOST_LIGHTEST
    heaviest = {rows[shot].tobytes() for shot in np.argpartition(-counts, min(_HEAVIEST, len(rows) - 1))[:_HEAVIEST]}
    return bool(has_spread and not has_floor and len(heaviest) > 0.75 * _HEAVIEST)
