"""What a decoder is told of its shots."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.parts import NO_PART
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import float32, inner, stage


class Evidence(NamedTuple):
    events: Indices
    """(shots, words)."""
    soft_parts: Indices
    """Distinct parts whose chance differs from shot to shot, as under erasure or analog readout."""
    soft_chances: Floats
    """(shots, soft parts): of one more way in which each may have flipped; at most a half."""

    def take(self, shots: Indices | slice) -> "Evidence":
        return self._replace(events=self.events[shots], soft_chances=self.soft_chances[shots])


class Causes(NamedTuple):
    """Independent errors whose chances differ from shot to shot."""

    parts: Indices
    """(causes, most parts)."""
    chances: Floats
    """(shots, causes)."""


def evidence_of(events: Indices, *causes: Causes) -> Evidence:
    if not causes:
        return Evidence(events, np.zeros(0, np.int64), np.zeros((len(events), 0), np.float32))
    distinct = np.unique(np.concatenate([own.parts[own.parts != NO_PART] for own in causes])).astype(np.int64)
    pooled = np.zeros((len(events), len(distinct)), np.float32)
    for parts, chances in causes:
        rows, places = np.nonzero(parts != NO_PART)
        columns = np.searchsorted(distinct, parts[rows, places])
        _pool(np.ascontiguousarray(chances, np.float32), rows.copy(), columns, pooled)
    return Evidence(events, distinct, pooled)


@stage
def _pool(chances: Floats, causes: Indices, columns: Indices, out: Floats) -> None:
    for shot in range(len(out)):
        for k in range(len(causes)):
            chance = chances[shot, causes[k]]
            out[shot, columns[k]] += chance * (float32(1) - float32(2) * out[shot, columns[k]])


@inner
def raised(odds: float, chance: float) -> float:
    """A part's odds, with one more independent cause."""
    rest = float32(1) - chance
    return (odds * rest + chance) / (rest + odds * chance)


@inner
def has_fired(events: Indices, shot: int, detector: int) -> int:
    return np.int64(events[shot, detector >> 6] >> np.uint64(detector & 63) & np.uint64(1))  # type: ignore[return-value]
