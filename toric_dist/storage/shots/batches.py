"""A file's blocks, regrouped into the batches that a decoder likes, and examined on their way."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError

_GROWTH = 16
EXAMINED_SHOTS = 1 << 15
_EXAMINED_BYTES = 1 << 24


class Batch(NamedTuple):
    first: int
    """The number of its first shot."""
    rows: Array

    @property
    def shots(self) -> slice:
        return slice(self.first, self.first + len(self.rows))

    def of(self, beside: Array | None) -> Array | None:
        """Its own rows of what comes with all the shots."""
        return None if beside is None else beside[self.shots]


def in_batches(blocks: Iterable[Array], most: int, fewest: int = 256) -> Iterator[Batch]:
    """They grow with the shots so far, so that a short file still spreads evenly over workers."""
    held: list[Array] = []
    first = count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count >= (size := min(most, max(fewest, first // _GROWTH))):
            rows = held[0] if len(held) == 1 else np.concatenate(held)
            yield Batch(first, rows[:size])
            held = [rows[size:]]
            first += size
            count -= size
    if count:
        yield Batch(first, np.concatenate(held))


def examined(batches: Iterable[Batch], doubt_of: Callable[[Batch], str | None]) -> Iterator[Batch]:
    """Holds the first shots back until they have passed, and later ones whenever the count has doubled."""
    held: list[Batch] = []
    due = 0
    for batch in batches:
        if batch.first < due:
            yield batch
            continue
        held.append(batch)
        shots = batch.shots.stop - held[0].first
        if shots >= EXAMINED_SHOTS or shots * batch.rows[:1].nbytes >= _EXAMINED_BYTES:
            yield from _passed(held, doubt_of)
            held, due = [], 2 * batch.shots.stop
    yield from _passed(held, doubt_of) if held else ()


def _passed(held: list[Batch], doubt_of: Callable[[Batch], str | None]) -> list[Batch]:
    rows = held[0].rows if len(held) == 1 else np.concatenate([batch.rows for batch in held])
    refuse_for(doubt_of(Batch(held[0].first, rows)))
    return held


def require_plausible(rows: Array, doubt_of: Callable[[Batch], str | None]) -> None:
    """As `examined`, for shots that are all at hand."""
    step = max(1, min(EXAMINED_SHOTS, -(-_EXAMINED_BYTES // max(1, rows[:1].nbytes))))
    for _ in examined((Batch(first, rows[first : first + step]) for first in range(0, len(rows), step)), doubt_of):
        pass


def refuse_for(doubt: str | None) -> None:
    if doubt:
        raise InputError(f"{doubt} (--unchecked, or unchecked=True in Python, takes them as they are)")
