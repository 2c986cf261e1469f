"""A file's blocks, regrouped into the batches that a decoder likes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array

_FEWEST = 256
_GROWTH = 16


class Batch(NamedTuple):
    first: int
    """The number of its first shot."""
    rows: Array

    @property
    def shots(self) -> slice:
        return slice(self.first, self.first + len(self.rows))


def in_batches(blocks: Iterable[Array], most: int) -> Iterator[Batch]:
    """They grow with the shots so far, so that a short file still spreads evenly over workers."""
    held: list[Array] = []
    first = count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count >= (size := min(most, max(_FEWEST, first // _GROWTH))):
            rows = held[0] if len(held) == 1 else np.concatenate(held)
            yield Batch(first, rows[:size])
            held = [rows[size:]]
            first += size
            count -= size
    if count:
        yield Batch(first, np.concatenate(held))
