"""Random changes to a shot's faults. Each is reversible under the noise itself.

So a chain that keeps a change whenever the shot still fails is a Metropolis chain among the failing shots.
"""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel, Faults
from toric_dist.support.arrays import Flags, Floats, Indices

Move: TypeAlias = Callable[[Faults, float, float, np.random.Generator], tuple[Faults, Flags]]
"""From faults, their level and the share of them to change: the new faults, and which shots may have changed."""
_MOST_PAIRED = 12  # detectors of one error


def moves_of(model: FaultModel) -> list[Move]:
    errors = model.errors
    singles = _Hop(model.rates, errors.detector_owners, errors.detectors)
    pairs = _Hop(model.rates, *_pairs_of(model))
    return [_Redraw(model, in_a_stretch=False), singles, _Redraw(model, in_a_stretch=True), pairs]


class _Redraw:
    """Draw part of the noise again: a random part, or a stretch of time, which more often spares what fails."""

    def __init__(self, model: FaultModel, *, in_a_stretch: bool) -> None:
        self._model = model
        self._times = model.cumulative / model.total_rate if in_a_stretch else None

    def __call__(self, faults: Faults, level: float, share: float, rng: np.random.Generator) -> tuple[Faults, Flags]:
        if self._times is None:
            born = self._model.draw(faults.shots, share * level, rng)
            dies = rng.random(len(faults.owners)) < share
        else:
            starts = rng.random(faults.shots)
            born = self._model.draw(faults.shots, level, rng)
            born = born.where((self._times[born.mechanisms] - starts[born.owners]) % 1 < share)
            dies = (self._times[faults.mechanisms] - starts[faults.owners]) % 1 < share
        return faults.where(~dies).plus(born), faults.where(dies).plus(born).counts > 0


class _Hop:
    """A fault picks one of its *groups*, such as a detector, and becomes a member of that group.

    A member is drawn by its rate over its number of groups, which makes the hop reversible.
    """

    def __init__(self, rates: Floats, members: Indices, groups: Indices) -> None:
        """`members` is in rising order, and `groups` holds a number for each of them."""
        self._counts = np.bincount(members, minlength=len(rates))
        self._firsts = np.cumsum(self._counts) - self._counts
        order = np.argsort(groups, kind="stable")
        self._members = members[order]
        self._cumulative = np.append(0, np.cumsum(rates[self._members] / self._counts[self._members]))
        self._starts, self._stops = (np.searchsorted(groups[order], groups, side=side) for side in ("left", "right"))

    def __call__(self, faults: Faults, level: float, share: float, rng: np.random.Generator) -> tuple[Faults, Flags]:
        hops = (rng.random(len(faults.owners)) < share) & (self._counts[faults.mechanisms] > 0)
        before = faults.mechanisms[hops]
        entries = self._firsts[before] + rng.integers(self._counts[before])
        starts, stops = self._starts[entries], self._stops[entries]
        draws = rng.uniform(self._cumulative[starts], self._cumulative[stops])
        after = faults.mechanisms.copy()
        after[hops] = self._members[(np.searchsorted(self._cumulative, draws) - 1).clip(starts, stops - 1)]
        return faults._replace(mechanisms=after), faults.where(after != faults.mechanisms).counts > 0


def _pairs_of(model: FaultModel) -> tuple[Indices, Indices]:
    """Each error with each pair of its detectors, as one number."""
    sizes, detectors = model.errors.detector_counts, model.errors.detectors.astype(np.int64)
    members, groups = [], []
    for first, second in itertools.combinations(range(_MOST_PAIRED), 2):
        members.append(np.flatnonzero((sizes > second) & (sizes <= _MOST_PAIRED)))
        starts = model.starts[members[-1]]
        groups.append(detectors[starts + first] * model.detectors + detectors[starts + second])
    order = np.argsort(np.concatenate(members), kind="stable")
    return np.concatenate(members)[order], np.concatenate(groups)[order]
