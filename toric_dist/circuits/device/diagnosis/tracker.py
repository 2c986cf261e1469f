"""A fit that takes its samples as they come."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.device.diagnosis.history import Block, When, change_in, half_life_for, thinned
from toric_dist.circuits.device.diagnosis.regression import Regression
from toric_dist.circuits.device.diagnosis.rows import NoiseRows
from toric_dist.circuits.model.rates import probability_of
from toric_dist.support.arrays import Bits, Flags, Floats, Indices

BLOCK = 256  # samples
_MOST_BLOCKS = 64  # from one call
_TRUSTED = 8192  # samples that a circuit's own noise is worth, where the tracker starts from that
_RIPE = 3  # a change is described once it is so many times as old as when it was noticed, or last described
_OLD = 1 << 15  # samples, after which it is not described again
_MOST_CUTS = 8  # the latest changes, across which blocks do not merge
_MOVED = 4.5  # standard errors, for a row to be named in it
_MOST_ODD = 0.375  # a share of samples. A small block cannot tell more from a toss, so no block's signal does.
_OUTGROWN = 16  # times the samples that set the weights


class Evidence(NamedTuple):
    values: Floats
    samples: Floats
    """(sets,) each."""


class Change(NamedTuple):
    first: int
    """The first sample after it."""
    when: When
    rows: list[int]
    """The surest first."""
    before: Floats
    after: Floats
    """Their factors."""


class _Noticed(NamedTuple):
    first: int
    when: When
    at: int
    """The samples so far."""
    factors: Floats
    errors: Floats
    """From before the change."""


class Tracker:
    def __init__(self, rows: NoiseRows, apart: Bits | None = None, *, forgets: bool = True) -> None:
        """`apart` is as in `Regression`."""
        self.rows = rows
        self.samples = 0
        self._apart = apart
        self._forgets = forgets
        self._blocks: list[Block] = []
        self._since: Indices = np.full(len(rows.rows), -_TRUSTED)
        self._watched = self._since.copy()
        """(rows,): since when each has been as it is; and its signal, which hears its neighbours too."""
        self._changes: list[Change] = []
        self._noticed: _Noticed | None = None
        self._due = np.inf
        self._cuts: list[int] = []
        self.is_unsettled = False
        """Whether the latest change is too young to be described."""
        self._weighed_at = 0
        self.regression: Regression
        self._weights: Floats
        self._units: Floats

    def trust_the_circuit(self) -> None:
        """As if samples had shown its noise before the first."""
        parities = self.rows.parities
        rates = parities.to_parities @ (parities.containing @ self.rows.rates.sum(axis=1))
        self._blocks = [Block(-_TRUSTED, When(0), _TRUSTED, _TRUSTED * probability_of(rates))]
        self._reweigh(self._blocks)

    def add(self, events: Bits, when: Callable[[int], When]) -> None:
        """Bit-packed samples, and the time of each row of them."""
        size, new = BLOCK * -(-len(events) // (BLOCK * _MOST_BLOCKS)), []
        for first in range(0, len(events), size or 1):
            own = events[first : first + size]
            new.append(Block(self.samples + first, when(first), len(own), self.rows.parities.counts_in(own)))
        if new and sum(block.samples for block in self._blocks + new) > _OUTGROWN * self._weighed_at:
            self._reweigh(self._blocks + new)
        for block in new:
            is_open = self._blocks and self._blocks[-1].samples < BLOCK
            self._blocks.append(self._blocks.pop().joined(block) if is_open else block)
            self._blocks = thinned(self._blocks, self._cuts)
            self.samples += block.samples
            if self._forgets and self._blocks[-1].samples >= BLOCK:
                self._watch()

    @property
    def settled(self) -> int:
        """The samples since the latest change."""
        return self.samples - int(self._since.max())

    @property
    def half_life(self) -> float:
        return half_life_for(self._with_signals(), self._watched) if self._forgets else np.inf

    def changes(self, *, even_unripe: bool = False) -> list[Change]:
        return self._changes + [self._described() for _ in range(self.is_unsettled and even_unripe)]

    def evidence(self, blocks: list[Block] | None = None) -> Evidence:
        """Each set counts from the latest change of a row that it sees."""
        blocks, half_life = blocks or self._blocks, self.half_life
        design, firsts = self.regression.design, np.array([block.first for block in blocks])
        starts = np.searchsorted(firsts, self._since).clip(max=len(blocks) - 1)
        starts = np.maximum.reduceat(np.append(starts[design.indices], 0), design.indptr[:-1])
        found = Evidence(np.zeros(len(starts)), np.zeros(len(starts)))
        sizes = np.array([block.samples for block in blocks])
        weights = 0.5 ** ((firsts[-1] + (sizes[-1] - sizes) / 2 - firsts) / half_life)
        # Counts from both sides of a change are not pooled, since detectors that rose together would seem joined.
        cuts = np.unique([0, len(blocks), *np.unique(starts), *np.searchsorted(firsts, self._cuts)])
        sums = np.zeros(len(starts))
        for start, stop in reversed(list(itertools.pairwise(cuts))):
            own, later = slice(start, stop), slice(start, None)
            if total := weights[own] @ sizes[own]:
                counts = sum(weight * block.counts for weight, block in zip(weights[own], blocks[own], strict=True))
                sums += total * self.regression.values_of(counts / total, _effective(weights[own], sizes[own]))
            found.values[starts == start] = sums[starts == start] / (weights[later] @ sizes[later])
            found.samples[starts == start] = _effective(weights[later], sizes[later])
        return found

    def _watch(self) -> None:
        if found := change_in(self._with_signals(), self._watched):
            self._forget(*found)
        if (noticed := self._noticed) and self.samples >= self._due:
            if self.is_unsettled:
                self._reweigh([block for block in self._blocks if block.first + block.samples > noticed.first])
            del self._changes[len(self._changes) - (not self.is_unsettled) :]
            self._changes.append(self._described())
            self._restart(self._changes[-1].rows, noticed.first)
            age = _RIPE * (self.samples - noticed.first)
            self.is_unsettled, self._due = False, noticed.first + age if age < _OLD else np.inf

    def _forget(self, block: Block, rows: Flags) -> None:
        """A change whose time may be that of the latest is more of the same, which took longer to show."""
        earlier = [own for own in self._blocks if own.first < block.first]
        if not self._noticed or (earlier[-1].first > self._noticed.at and not self.is_unsettled):
            before = self.evidence(earlier)
            factors, errors = self.regression.solve(*before), self.regression.errors(*before)
            self._noticed = _Noticed(block.first, block.when, self.samples, factors, errors)
        elif not self.is_unsettled:
            self._changes.pop()
        self.is_unsettled, self._cuts = True, sorted({*self._cuts, block.first})[-_MOST_CUTS:]
        self._due = self._noticed.first + _RIPE * (self._noticed.at - self._noticed.first)
        self._restart(np.flatnonzero(rows).tolist(), block.first)

    def _restart(self, rows: list[int], first: int) -> None:
        design = self.regression.design
        heard = np.flatnonzero(design.T @ design[:, rows].sum(axis=1))
        self._since[rows] = np.maximum(self._since[rows], first)
        self._watched[heard] = np.maximum(self._watched[heard], first)
        self._blocks = [own for own in self._blocks if own.first >= self._since.min()]

    def _described(self) -> Change:
        noticed = self._noticed
        assert noticed
        evidence = self.evidence([block for block in self._blocks if block.first >= noticed.first])
        factors = self.regression.solve(*evidence)
        scores = abs(factors - noticed.factors) / np.hypot(noticed.errors, self.regression.errors(*evidence))
        rows = np.argsort(-scores)[: (scores > _MOVED).sum()]
        return Change(noticed.first, noticed.when, rows.tolist(), noticed.factors[rows], factors[rows])

    def _reweigh(self, blocks: list[Block]) -> None:
        """For the noise that these show."""
        samples = sum(block.samples for block in blocks)
        shares = np.sum([block.counts for block in blocks], axis=0) / samples
        firing = self.rows.parities.by_detector(shares)
        first = Regression(self.rows, np.ones(len(self.rows.rows)), firing, samples, self._apart)
        values = first.values_of(shares, samples)
        factors = first.solve(values, np.full(len(values), samples))
        self.regression = regression = Regression(self.rows, factors, firing, samples, self._apart)
        self._weights = regression.weights_for(values) * ((shares < _MOST_ODD - 0.05) | (self.rows.parities.sizes == 1))
        means = regression.design.T @ (self._weights * (regression.design @ np.maximum(factors, 1)))
        variances = regression.simulated_signals(self._weights).var(axis=1, ddof=1)
        # At low noise the simulation misses most errors, but each then strikes alone, and its jump is known.
        jumps = self.rows.parities.containing.T @ (regression.design * self._weights[:, None])
        least = 2 * (self.rows.rates @ np.maximum(factors, 1)) @ jumps.power(2)
        self._units = means / np.maximum(np.maximum(variances, least), 1e-300)
        self._blocks = [block._replace(signals=None) for block in self._blocks]
        self._weighed_at = max(self._weighed_at, samples)

    def _with_signals(self) -> list[Block]:
        for number, block in enumerate(self._blocks):
            if block.signals is None:
                values = self.regression.values_of(np.minimum(block.counts / block.samples, _MOST_ODD), block.samples)
                signals = self._units * (self.regression.design.T @ (self._weights * values))
                self._blocks[number] = block._replace(signals=signals)
        return self._blocks


def _effective(weights: Floats, sizes: Indices) -> float:
    """The samples of equal weight that would say as much."""
    relative = weights / weights.max()
    return float((relative @ sizes) ** 2 / (relative**2 @ sizes))
