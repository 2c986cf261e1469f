"""From the values of pieces to each shot's likeliest class, its correction, and its chance of being wrong.

A candidate takes at most one piece from each site, and its odds are the product of theirs. A class's chance is the
sum over its candidates, which is built up site by site.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.values.confidence import doubt_of, either
from toric_dist.circuits.values.verdicts import Verdicts
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import inner, int64, stage, unsigned

_MOST_CLASSES = 256  # followed in one shot; beyond them, the least likely is dropped
_CLASS = np.dtype(
    [
        ("change", np.uint64),
        ("chance", np.float64),
        ("best", np.float64),  # the chance of its likeliest candidate
        ("taken", np.uint64),  # that candidate's pieces, as bits
    ]
)


class _Choices(NamedTuple):
    changes: Indices
    doubts: Floats
    taken: Flags
    """(pieces,)."""


def choose(proposals: Proposals, values: Floats) -> Verdicts:
    """`values` (pieces,) are log odds."""
    shots = len(proposals.classes)
    pieces = proposals.pieces
    order = np.argsort(pieces["site"], kind="stable")
    odds = np.exp(np.clip(np.nan_to_num(values[order]), -50, 50), dtype=np.float64)
    starts = np.searchsorted(pieces["shot"], np.arange(shots + 1))
    out = _Choices(np.zeros(shots, np.uint64), np.zeros(shots), np.zeros(len(pieces), bool))
    _likeliest(starts, pieces["site"][order], pieces["mask"][order], odds, np.zeros((2, _MOST_CLASSES), _CLASS), out)

    taken = np.zeros(len(pieces), bool)
    taken[order] = out.taken
    owners = proposals.piece_of_edges
    flipped = taken[owners]
    of_corrections = np.repeat(np.arange(shots), np.diff(proposals.starts))
    return Verdicts(
        classes=proposals.classes ^ out.changes,
        doubts=either(out.doubts, doubt_of(proposals.margins), 1),
        shots=np.concatenate([of_corrections, pieces["shot"][owners[flipped]]]),
        parts=np.concatenate([proposals.corrections, proposals.edges[flipped]]),
    )


@stage
def _likeliest(starts: Indices, sites: Indices, masks: Indices, odds: Floats, scratch: Array, out: _Choices) -> None:
    classes = scratch[0]
    for shot in range(len(starts) - 1):
        classes[0].change = classes[0].taken = 0
        classes[0].chance = classes[0].best = 1
        count = int64(1)
        start = first = starts[shot]
        for piece in range(start, starts[shot + 1]):
            if piece + 1 == starts[shot + 1] or sites[piece + 1] != sites[piece]:
                count = _add_site(scratch, count, masks[first : piece + 1], odds[first : piece + 1], first - start)
                first = piece + 1
        best = 0
        for k in range(1, count):
            # Summed from the losers, since one minus the winner's chance would round small doubts away.
            out.doubts[shot] += min(classes[k].chance, classes[best].chance)
            best = k if classes[k].chance > classes[best].chance else best
        if count == _MOST_CLASSES:
            out.doubts[shot] = 1 - classes[best].chance
        out.changes[shot] = classes[best].change
        for piece in range(start, starts[shot + 1]):
            out.taken[piece] = classes[best].taken >> unsigned(piece - start) & unsigned(1)


@inner
def _add_site(scratch: Array, count: int, masks: Indices, odds: Floats, first_piece: int) -> int:
    """Returns the new count of classes."""
    classes, earlier = scratch[0], scratch[1, :count]
    total = 1.0
    for each in odds:
        total += each
    for k in range(count):
        classes[k].chance /= total
        classes[k].best /= total
        earlier[k] = classes[k]
    for before in earlier:
        for piece in range(len(masks)):
            slot = _slot_for(classes, count, before.change ^ masks[piece])
            count = max(count, slot + 1)
            classes[slot].chance += before.chance * odds[piece]
            if before.best * odds[piece] >= classes[slot].best:
                classes[slot].best = before.best * odds[piece]
                classes[slot].taken = before.taken | unsigned(1) << unsigned(first_piece + piece)
    return count


@inner
def _slot_for(classes: Array, count: int, change: int) -> int:
    least = 0
    for slot in range(count):
        if classes[slot].change == change:
            return slot
        least = slot if classes[slot].chance < classes[least].chance else least
    slot = count if count < _MOST_CLASSES else least
    classes[slot].change = change
    classes[slot].chance = classes[slot].best = 0
    return slot
