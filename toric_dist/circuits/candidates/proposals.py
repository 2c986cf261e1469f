"""What is proposed for a block of shots."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array, Floats, Indices

PIECE = np.dtype(
    [
        ("mask", np.uint64),  # the observables that it flips
        ("key", np.int64),  # a hash of its edges
        ("cost", np.float32),  # what it adds to the correction's weight
        ("shot", np.int32),
        ("site", np.int32),  # pieces that share a node exclude one another; this is the number of the first
        ("rank", np.int32),  # within its site
        ("tries", np.int32),  # in a site's first piece: the cycles refined there
        ("members", np.int32),  # in a site's first piece: the pieces found there
        ("start", np.int32),  # its edges are `edges[start:stop]`
        ("stop", np.int32),
    ]
)


class Proposals(NamedTuple):
    """A correction for each shot, and the cheap cycles, called pieces, that would move it to another class."""

    classes: Indices
    """(shots,): the observables that the correction flips."""
    spans: Indices
    """(shots, 2): where its edges lie in `corrections`."""
    corrections: Indices
    pieces: Array
    """Of `PIECE`, in order of shots."""
    edges: Indices
    features: Floats
    """(edges, FEATURES)."""

    @property
    def piece_of_edges(self) -> Indices:
        return np.repeat(np.arange(len(self.pieces)), self.pieces["stop"] - self.pieces["start"])
