"""The error model of one window.

Its start is closed, since earlier windows have decided the components that cross it. Its end is open: a component
that crosses it ends on the boundary. Basis 0 is never committed, so it is open at both ends.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decode.buffers import mechanism_extents
from toric_dist.circuits.decode.plan import Span
from toric_dist.circuits.model.components import (
    CUT,
    FAR,
    NEAR,
    NO_COMPONENT,
    SETTLED,
    ComponentModel,
    component_keys,
    merged,
    without_unused_components,
)
from toric_dist.support.arrays import Flags, Indices

_NEAR_SHARE = 0.3  # of the buffer
_CUT_KEY = np.uint64(0x9E3779B97F4A7C15)  # tells a component that was cut from one that ends on the true boundary


class Numbering(NamedTuple):
    originals: Indices
    """Numbers in the whole model, in rising order."""
    numbers: Indices
    """Each one's number in the window, or -1."""

    def renumbered(self, originals: Indices) -> Indices:
        """-1 for any that it does not know."""
        places = np.searchsorted(self.originals, originals)
        return np.where(np.append(self.originals, -1)[places] == originals, np.append(self.numbers, -1)[places], -1)


class Slice(NamedTuple):
    model: ComponentModel
    components: Numbering
    mechanisms: Numbering


class Slicer:
    def __init__(self, model: ComponentModel, reach: int) -> None:
        firsts = mechanism_extents(model)[0]
        self._model = model
        self._reach = reach
        self._by_time = np.argsort(firsts, kind="stable")
        self._firsts = firsts[self._by_time]

    def __call__(self, span: Span) -> Slice:
        whole = self._model
        if span.stop - span.start == whole.detectors:
            return Slice(whole, *(Numbering(*[np.arange(len(own))] * 2) for own in (whole.ends, whole.components)))
        low, high = np.searchsorted(self._firsts, [span.start - self._reach, span.stop])
        mechanisms = np.sort(self._by_time[low:high])
        rows = whole.components[mechanisms]
        originals = np.unique(rows[rows != NO_COMPONENT])
        model, is_kept = _cropped(whole, originals, span)

        keys = component_keys(model) * np.where(model.standings == CUT, _CUT_KEY, np.uint64(1))
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        numbers = np.where(is_kept, firsts[numbers], NO_COMPONENT).astype(np.int32)
        rows = np.where(rows == NO_COMPONENT, NO_COMPONENT, numbers[np.searchsorted(originals, rows)])
        probabilities, rows, merged_into = merged(whole.probabilities[mechanisms], rows, keys)
        model, used = without_unused_components(model._replace(probabilities=probabilities, components=rows))
        numbers = Numbering(used, np.arange(len(used))).renumbered(numbers)
        return Slice(model, Numbering(originals, numbers), Numbering(mechanisms, merged_into))


def _cropped(whole: ComponentModel, components: Indices, span: Span) -> tuple[ComponentModel, Flags]:
    """These components within the span, without mechanisms; and which of them the window has to decide."""
    length = span.stop - span.start
    ends = whole.ends[components]
    firsts = ends[:, 0]
    is_inside = (ends >= span.start) & (ends < span.stop)
    is_cut = (~is_inside & (ends != whole.detectors)).any(axis=1)
    is_decided = (firsts < span.start) & (whole.bases[firsts] > 0)
    near = span.commit + _NEAR_SHARE * (span.stop - span.commit)
    standings = np.select([is_cut, firsts < span.commit, firsts < near], [CUT, SETTLED, NEAR], FAR)
    model = whole._replace(
        detectors=length,
        ends=np.sort(np.where(is_inside, ends - span.start, length), axis=1).astype(np.int32),
        flips=whole.flips[components] * ~is_cut[:, None],
        standings=standings.astype(np.int8),
        bases=whole.bases[span.start : span.stop],
    )
    return model, is_inside.any(axis=1) & ~is_decided
