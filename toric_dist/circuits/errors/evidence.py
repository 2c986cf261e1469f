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


def evidence_of(events: Indices, parts: Indices | None = None, chances: Floats | None = None) -> Evidence:
    """Independent causes flip `parts` (causes, most parts), at `chances` (shots, causes)."""
    if parts is None or chances is None:
        return Evidence(events, np.zeros(0, np.int64), np.zeros((len(events), 0), np.float32))
    causes, places = np.nonzero(parts != NO_PART)
    distinct, columns = np.unique(parts[causes, places], return_inverse=True)
    pooled = np.zeros((len(events), len(distinct)), np.float32)
    _pool(np.ascontiguousarray(chances, np.float32), causes.copy(), columns, pooled)
    return Evidence(events, distinct.astype(np.int64), pooled)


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
