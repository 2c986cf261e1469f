"""The error model of one window.

Its start is closed, since earlier windows have decided the parts that cross it. Its end is open: a part that crosses
it ends on the boundary. Layer 0 is never corrected, so it is open at both ends.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.parts import (
    CUT,
    FAR,
    NEAR,
    NO_PART,
    SETTLED,
    PartModel,
    merged,
    part_keys,
    without_unused_parts,
)
from toric_dist.circuits.windows.buffers import mechanism_extents
from toric_dist.circuits.windows.plan import Span
from toric_dist.support.arrays import Flags, Indices

_NEAR_SHARE = 0.3  # of the buffer
_CUT_KEY = np.uint64(0x9E3779B97F4A7C15)  # tells a part that was cut from one that ends on the true boundary


class Slice(NamedTuple):
    model: PartModel
    originals: Indices
    """The parts of the whole model that it draws on, in rising order."""
    numbers: Indices
    """Each one's number in `model`, or `NO_PART`."""


class Slicer:
    def __init__(self, model: PartModel, reach: int) -> None:
        firsts = mechanism_extents(model, model.parts)[0]
        self._model = model
        self._reach = reach
        self._by_time = np.argsort(firsts, kind="stable")
        self._firsts = firsts[self._by_time]

    def __call__(self, span: Span) -> Slice:
        whole = self._model
        low, high = np.searchsorted(self._firsts, [span.start - self._reach, span.stop])
        mechanisms = self._by_time[low:high]
        rows = whole.parts[mechanisms]
        originals = np.unique(rows[rows != NO_PART])
        model, is_kept = _cropped(whole, originals, span)

        keys = part_keys(model) * np.where(model.standings == CUT, _CUT_KEY, np.uint64(1))
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        numbers = np.where(is_kept, firsts[numbers], NO_PART).astype(np.int32)
        rows = np.where(rows == NO_PART, NO_PART, numbers[np.searchsorted(originals, rows)])
        chances, rows = merged(whole.chances[mechanisms], rows, keys)
        model, used = without_unused_parts(model._replace(chances=chances, parts=rows))
        return Slice(model, originals, renumbered(numbers, used, np.arange(len(used))))


def renumbered(parts: Indices, known: Indices, numbers: Indices) -> Indices:
    """`numbers[k]` for the part `known[k]`, which rise; `NO_PART` for any other."""
    places = np.searchsorted(known, parts)
    return np.where(np.append(known, NO_PART)[places] == parts, np.append(numbers, NO_PART)[places], NO_PART)


def _cropped(whole: PartModel, parts: Indices, span: Span) -> tuple[PartModel, Flags]:
    """These parts within the span, without mechanisms; and which of them the window has to decide."""
    length = span.stop - span.start
    ends = whole.ends[parts]
    firsts = ends[:, 0]
    is_inside = (ends >= span.start) & (ends < span.stop)
    is_cut = (~is_inside & (ends != whole.detectors)).any(axis=1)
    is_decided = (firsts < span.start) & (whole.layers[firsts] > 0)
    near = span.commit + _NEAR_SHARE * (span.stop - span.commit)
    standings = np.select([is_cut, firsts < span.commit, firsts < near], [CUT, SETTLED, NEAR], FAR)
    model = whole._replace(
        detectors=length,
        ends=np.sort(np.where(is_inside, ends - span.start, length), axis=1).astype(np.int32),
        flips=whole.flips[parts] * ~is_cut[:, None],
        standings=standings.astype(np.int8),
        layers=whole.layers[span.start : span.stop],
    )
    return model, is_inside.any(axis=1) & ~is_decided
