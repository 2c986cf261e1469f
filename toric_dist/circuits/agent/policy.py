"""Which of the best flips a pass makes, on a Tanner graph.

Two equally good paths between a pair of defects look alike from both ends, and a step from each end would miss the
other for ever. So flips that are joined by doubt are made one at a time, and the next pass follows that choice.
"""

import numpy as np

from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import inner, kernel

_SURE = 0.8
_DOUBTFUL = 0.15  # of the best flip's chance


@kernel
def independent_flips(q: Floats, chances: Floats, margin: float, checks_of: Indices, checks: int) -> Paulis:
    """Of the flips within `margin` of the best Q: all that are sure, and the best of each cluster of the others."""
    flips = np.zeros(q.shape, np.uint8)
    for shot in range(len(q)):
        best = np.argmax(q[shot])
        if not q[shot, best] > -np.inf:
            continue
        leaders, claimed = np.arange(checks + 1), np.zeros(checks + 1, np.bool_)
        for own in range(q.shape[1]):
            if _DOUBTFUL * chances[shot, best] <= chances[shot, own] < _SURE:
                for check in checks_of[own]:
                    if check < checks:
                        leaders[_leader(leaders, check)] = _leader(leaders, checks_of[own, 0])
        offered = np.flatnonzero(q[shot] >= q[shot, best] - margin) if margin else np.full(1, best)
        for own in offered[np.argsort(-q[shot][offered])]:
            cluster = _leader(leaders, checks_of[own, 0])
            if chances[shot, own] >= _SURE:
                flips[shot, own] = 1
            elif not claimed[cluster]:
                flips[shot, own] = claimed[cluster] = True
    return flips


@inner
def _leader(leaders: Indices, check: int) -> int:
    while leaders[check] != check:
        leaders[check] = leaders[leaders[check]]
        check = leaders[check]
    return check
