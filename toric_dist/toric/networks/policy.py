"""How a `hindsight` network's outputs (shots, 3n) become the flips (shots, n) of one pass."""

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.agent.policy import separated
from toric_dist.support.arrays import Floats, Paulis

_LIKELY = 0.8
_CERTAIN = 0.97
_NEAR_BEST = 0.9


def marginals(advantages: Floats) -> Floats:
    """From a hindsight network's log odds against the identity to the chances of X, Y, Z: (shots, 3, n)."""
    odds = np.exp(np.minimum(advantages, 30)).reshape(len(advantages), 3, -1)
    return np.asarray(odds / (1 + odds.sum(axis=1, keepdims=True)))


def confident_flips(board: Board, chances: Floats) -> Paulis:
    """Every likely flip. When there is none, those nearly as likely as the best, no two sharing a check."""
    flat = chances.reshape(len(chances), -1)
    return separated(board, flat, np.minimum(_LIKELY, _NEAR_BEST * flat.max(axis=1)), _LIKELY, _CERTAIN)
