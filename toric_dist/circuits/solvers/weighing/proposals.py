"""What is proposed for a block of shots."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner

FEATURES = 37
SIGN = 0
"""The first feature: +1 where the logical cycle adds the edge, and -1 where it removes it."""
WEIGHT = 1
MOST_LOGICALS = 64
"""Of one shot."""
LOGICAL = np.dtype(
    [
        ("mask", np.uint64),  # the observables that it flips
        ("key", np.int64),  # a hash of its edges
        ("cost", np.float32),  # what it adds to the correction's weight
        ("shot", np.int32),
        ("site", np.int32),  # logical cycles that share a node exclude one another; this is the number of the first
        ("rank", np.int32),  # within its site
        ("tries", np.int32),  # in a site's first logical cycle: the cycles refined there
        ("members", np.int32),  # in a site's first logical cycle: the logical cycles found there
        ("start", np.int32),  # its edges are `edges[start:stop]`
        ("stop", np.int32),
    ]
)


class Proposals(NamedTuple):
    """A correction for each shot, and the cheap cycles, called logical cycles, that would move it to another class."""

    classes: Indices
    """(shots,): the observables that the correction flips."""
    margins: Floats
    """(shots,): the log odds against all classes that no logical cycle stands for."""
    stands: Flags
    """(shots,): whether the code's distance vouches for the correction. Cycles then only lower its confidence."""
    starts: Indices
    """(shots + 1,): where each correction's edges lie in `corrections`."""
    corrections: Indices
    logicals: Array
    """Of `LOGICAL`, in order of shots."""
    edges: Indices
    """Of the logical cycles. Where a circuit cannot be matched, they are longer components."""
    features: Floats
    """(edges, FEATURES)."""

    @classmethod
    def blank(cls, shots: int, corrections: int, edges: int) -> "Proposals":
        return cls(
            classes=np.zeros(shots, np.uint64),
            margins=np.zeros(shots, np.float32),
            stands=np.zeros(shots, bool),
            starts=np.zeros(shots + 1, np.int64),
            corrections=np.empty(corrections, np.int32),
            logicals=np.empty(edges, LOGICAL),
            edges=np.empty(edges, np.int32),
            features=np.empty((edges, FEATURES), np.float32),
        )

    def trimmed(self, shots: int, logicals: int, edges: int) -> "Proposals":
        """A copy of what is filled, so that the spare room can be freed."""
        sizes = (shots, shots, shots, shots + 1, self.starts[shots], logicals, edges, edges)
        return Proposals._make(array[:size].copy() for array, size in zip(self, sizes, strict=True))

    @property
    def logical_of_edges(self) -> Indices:
        return np.repeat(np.arange(len(self.logicals)), self.logicals["stop"] - self.logicals["start"])


@inner
def scaled_log(odds: float) -> float:
    """As a feature."""
    return math.log(float32(odds) + float32(1e-6)) / 4 + 1
