"""From Q-values (shots, 3n) to the flips (shots, n) of one pass. Distant flips barely interact, so it takes several."""

import numpy as np

from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import kernel
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, Lattice

_LIKELY = 0.8
_CERTAIN = 0.97
_NEAR_BEST = 0.9


def best_flips(lattice: Lattice, q: Floats, margin: float) -> Paulis:
    """Actions within `margin` of the best, taken best first, no two sharing a check; with no margin, the best."""
    if not margin:
        return np.where(q.max(axis=1, keepdims=True) > -np.inf, lattice.flips(q.argmax(axis=1)), 0)
    return _separated(lattice, q, q.max(axis=1) - margin, np.inf, np.inf)


def marginals(advantages: Floats) -> Floats:
    """From a hindsight network's log odds against the identity to the chances of X, Y, Z: (shots, 3, n)."""
    odds = np.exp(np.minimum(advantages, 30)).reshape(len(advantages), 3, -1)
    return np.asarray(odds / (1 + odds.sum(axis=1, keepdims=True)))


def confident_flips(lattice: Lattice, chances: Floats) -> Paulis:
    """Every likely flip. When there is none, those nearly as likely as the best, no two sharing a check."""
    flat = chances.reshape(len(chances), -1)
    return _separated(lattice, flat, np.minimum(_LIKELY, _NEAR_BEST * flat.max(axis=1)), _LIKELY, _CERTAIN)


def _separated(lattice: Lattice, scores: Floats, floors: Floats, sure: float, certain: float) -> Paulis:
    flips = np.zeros((len(scores), lattice.n), np.uint8)
    _take(scores, floors, sure, certain, lattice.checks_of, flips)
    return flips


@kernel
def _take(scores: Floats, floors: Floats, sure: float, certain: float, checks_of: Indices, flips: Paulis) -> None:
    """A flip scoring `sure` ignores its neighbours; one scoring `certain` does not hold them back either."""
    shots, n = flips.shape
    claimed = np.empty(n, np.bool_)
    offered = np.empty(3 * n, np.int64)
    for shot in range(shots):
        score = scores[shot]
        count = 0
        for action in range(3 * n):
            if score[action] >= floors[shot] and score[action] > -np.inf:
                offered[count] = action
                count += 1
        claimed[:] = False
        for rank in np.argsort(-score[offered[:count]]):
            action = offered[rank]
            a, b, c, e = checks_of[action % n]
            if score[action] >= sure or not (claimed[a] or claimed[b] or claimed[c] or claimed[e]):
                flips[shot, action % n] = ACTION_PAULIS[action // n]
                if score[action] < certain:
                    claimed[a] = claimed[b] = claimed[c] = claimed[e] = True
