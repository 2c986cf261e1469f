"""Recognising, in a later file, the shots that a model was trained on."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from toric_dist.support.arrays import Bits
from toric_dist.support.words import ones_in

_KEPT = 200
_BLOCK = 4096
_FEWEST_FOUND = 8
_TRIALS = 8  # simulated files, in which a shot that is rare does not occur


def fingerprint(events: Bits) -> dict[str, Any]:
    """A digest of them all, and of the shots with the most events."""
    counts = np.concatenate([ones_in(events[first : first + _BLOCK]) for first in range(0, len(events), _BLOCK)])
    densest = np.argsort(-counts, kind="stable")[: min(_KEPT, len(events) // 20)]
    return {
        "shots": len(events),
        "digest": _digest(events),
        "rare": sorted({_digest(events[shot]) for shot in densest}),
        "fewest": int(counts[densest].min(initial=counts.max())),
    }


def overlaps(known: Mapping[str, Any], events: Bits, simulate: Callable[[int], Bits]) -> bool:
    """Whether these are the same shots, or hold some of them, in any order.

    Even a small circuit's densest shots recur by chance. `simulate` draws so many shots, to see how often.
    """
    if known["digest"] in (_digest(events[: known["shots"]]), _digest(events[-known["shots"] :])):
        return True

    def recurring(blocks: Iterable[Bits]) -> set[str]:
        dense = (shot for block in blocks for shot in block[ones_in(block) >= known["fewest"]])
        return set(known["rare"]).intersection(map(_digest, dense))

    def by_chance(files: int) -> set[str]:
        shots = files * len(events)
        return recurring(simulate(min(_BLOCK, shots - first)) for first in range(0, shots, _BLOCK))

    found = recurring(events[first : first + _BLOCK] for first in range(0, len(events), _BLOCK))
    if len(found) < _FEWEST_FOUND:
        return False
    common = by_chance(_TRIALS)
    return len(found - common) >= _FEWEST_FOUND + 3 * len(by_chance(2) - common)


def _digest(bits: Bits) -> str:
    return hashlib.sha256(np.ascontiguousarray(bits).data).hexdigest()[:16]
