"""Recognising, in a later file, the shots that a model was trained on."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from toric_dist.support.arrays import Bits

_KEPT = 200
_LEAST_BYTES = 3  # shorter shots recur by chance


def fingerprint(events: Bits) -> dict[str, Any]:
    """A digest of them all, and of the shots with the most events, which never recur by chance."""
    counts = np.concatenate([_counts(events[first : first + 4096]) for first in range(0, len(events), 4096)])
    densest = np.argsort(-counts, kind="stable")[: min(_KEPT, len(events) // 20)]
    rare = {_digest(events[shot]) for shot in densest} if events.shape[1] >= _LEAST_BYTES else set()
    return {
        "shots": len(events),
        "digest": _digest(events),
        "rare": sorted(rare),
        "fewest": int(counts[densest].min(initial=counts.max())),
    }


def overlaps(known: Mapping[str, Any], events: Bits) -> bool:
    """Whether these are the same shots, or hold them, or are a part of them; in any order."""
    if _digest(events) == known["digest"]:
        return True
    found = set()
    for first in range(0, len(events), 4096):
        block = events[first : first + 4096]
        found |= {_digest(shot) for shot in block[_counts(block) >= known["fewest"]]} & set(known["rare"])
    expected = len(known["rare"]) * min(1, len(events) / known["shots"])
    return bool(len(found) >= max(3, expected / 3))


def _counts(events: Bits) -> Any:
    return np.bitwise_count(events).sum(axis=1, dtype=np.int32)


def _digest(bits: Bits) -> str:
    return hashlib.sha256(np.ascontiguousarray(bits).data).hexdigest()[:16]
