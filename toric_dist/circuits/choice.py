"""From the values of pieces to each shot's likeliest class, and its chance of being right.

A candidate takes at most one piece from each site, and its odds are the product of theirs. A class's chance is the
sum over its candidates, which is built up site by site.
"""

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.errors.problem import Problem
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import int64, kernel

_MOST_CLASSES = 256  # followed in one shot; beyond them, the least likely is dropped


def choose(problem: Problem, proposals: Proposals, values: Floats) -> tuple[Indices, Floats]:
    """`values` (pieces,) are log odds. Returns the classes and the confidences, each (shots,)."""
    order = np.argsort(proposals.pieces["site"], kind="stable")
    pieces = proposals.pieces[order]
    odds = np.exp(np.clip(np.nan_to_num(values[order]), -50, 50), dtype=np.float64)
    starts = np.searchsorted(pieces["shot"], np.arange(len(proposals.classes) + 1))
    silent_odds = problem.silent_chances / (1 - problem.silent_chances)
    changes, confidence = _likeliest(
        starts, pieces["site"].copy(), pieces["mask"].copy(), odds, problem.silent_masks, silent_odds
    )
    return proposals.classes ^ changes ^ problem.usual_class, confidence


@kernel
def _likeliest(
    starts: Indices, sites: Indices, masks: Indices, odds: Floats, silent_masks: Indices, silent_odds: Floats
) -> tuple[Indices, Floats]:
    shots = len(starts) - 1
    changes = np.zeros(shots, np.uint64)
    confidence = np.zeros(shots)
    classes = np.zeros(_MOST_CLASSES, np.uint64)
    chances = np.zeros(_MOST_CLASSES)
    for shot in range(shots):
        classes[0] = 0
        chances[0] = 1
        count = int64(1)
        first = starts[shot]
        for piece in range(starts[shot], starts[shot + 1]):
            if piece + 1 == starts[shot + 1] or sites[piece + 1] != sites[piece]:
                count = _add_site(classes, chances, count, masks[first : piece + 1], odds[first : piece + 1])
                first = piece + 1
        for k in range(len(silent_masks)):
            count = _add_site(classes, chances, count, silent_masks[k : k + 1], silent_odds[k : k + 1])
        best = chances[:count].argmax()
        changes[shot] = classes[best]
        confidence[shot] = chances[best]
    return changes, confidence


@kernel
def _add_site(classes: Indices, chances: Floats, count: int, masks: Indices, odds: Floats) -> int:
    """Returns the new count of classes."""
    total = 1 + odds.sum()
    for k in range(count):
        chances[k] /= total
    earlier_classes = classes[:count].copy()
    earlier_chances = chances[:count].copy()
    for k in range(len(earlier_classes)):
        for piece in range(len(masks)):
            moved = earlier_classes[k] ^ masks[piece]
            chance = earlier_chances[k] * odds[piece]
            slot = 0
            while slot < count and classes[slot] != moved:
                slot += 1
            if slot < count:
                chances[slot] += chance
                continue
            if count < _MOST_CLASSES:
                chances[count] = 0
                count += 1
            slot = int64(chances[:count].argmin())
            if chances[slot] <= chance:
                classes[slot] = moved
                chances[slot] = chance
    return count
