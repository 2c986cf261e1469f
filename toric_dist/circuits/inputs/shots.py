"""The one form of a shot: its events, and sparse changes to the priors."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Floats, Indices, ranges


class Changes(NamedTuple):
    """Shot k gives `errors[starts[k] : stops[k]]` these `priors`. It names an error at most once."""

    starts: Indices
    stops: Indices
    errors: Indices
    priors: Floats

    @classmethod
    def none(cls, shots: int) -> "Changes":
        nowhere = np.zeros(shots, np.int64)
        return cls(nowhere, nowhere, np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def of(cls, shots: int, owners: Indices, errors: Indices, priors: Floats) -> "Changes":
        """From entries that are in order of their shots, the `owners`."""
        starts = np.searchsorted(owners, np.arange(shots + 1))
        return cls(starts[:-1], starts[1:], errors.astype(np.int64), priors.astype(np.float64))

    @classmethod
    def latest(cls, *versions: "Changes") -> "Changes":
        """All of them, with each shot's errors in rising order. Where several name an error, the last counts."""
        owners, errors, priors = map(np.concatenate, zip(*(version.entries for version in versions), strict=True))
        order = np.lexsort((errors, owners))
        is_last = np.append((np.diff(owners[order]) != 0) | (np.diff(errors[order]) != 0), True)[: len(order)]
        kept = order[is_last]
        return cls.of(len(versions[0].starts), owners[kept], errors[kept], priors[kept])

    @property
    def entries(self) -> tuple[Indices, Indices, Floats]:
        """Each change's shot, error and prior."""
        counts = self.stops - self.starts
        places = ranges(self.starts, counts)
        return np.repeat(np.arange(len(counts)), counts), self.errors[places], self.priors[places]

    def counts_above(self, prior: float) -> Indices:
        """(shots,)."""
        places = np.flatnonzero(self.priors > prior)
        return np.searchsorted(places, self.stops) - np.searchsorted(places, self.starts)

    def take(self, shots: Indices | slice) -> "Changes":
        return self._replace(starts=self.starts[shots].copy(), stops=self.stops[shots].copy())


class Shots(NamedTuple):
    events: Indices
    """(shots, words)."""
    changes: Changes
    in_full: bool = False
    """Whether their solution is to explain every detector, and to have each observable's flip probability."""
    with_confidence: bool = True
    """Otherwise their failure probabilities are not read. A solver may then spare work, but may change no flip."""

    @classmethod
    def plain(cls, events: Indices, *, in_full: bool = False) -> "Shots":
        return cls(events, Changes.none(len(events)), in_full)

    def take(self, shots: Indices | slice) -> "Shots":
        return self._replace(events=self.events[shots], changes=self.changes.take(shots))
