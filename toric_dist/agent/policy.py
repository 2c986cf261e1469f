"""From Q-values to the flips of one pass. Distant flips barely interact, so a pass takes several."""

from typing import Any

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import inner, kernel

_LOWEST: Any = np.finfo(np.float32).min
_STRETCH = 32


def best_flips(board: Board, q: Floats, margin: float) -> Paulis:
    """Actions within `margin` of the best, taken best first, no two sharing a check; with no margin, the best."""
    if not margin:
        return np.where(q.max(axis=1, keepdims=True) > -np.inf, board.flips(q.argmax(axis=1)), 0)
    return separated(board, q, best_of(q) - margin)


def best_of(q: Floats) -> Floats:
    """Of each row. numpy's argmax is several times as fast as its max."""
    return np.asarray(q[np.arange(len(q)), q.argmax(axis=1)])


def separated(board: Board, scores: Floats, floors: Floats, sure: float = np.inf, certain: float = np.inf) -> Paulis:
    """A flip scoring `sure` ignores its neighbours; one scoring `certain` does not hold them back either."""
    flips = np.zeros((len(scores), board.n), np.uint8)
    _take(
        scores, floors, sure, certain, board.checks_of.astype(np.int64, copy=False), board.checks, board.values, flips
    )
    return flips


@kernel
def _take(
    scores: Floats,
    floors: Floats,
    sure: float,
    certain: float,
    checks_of: Indices,
    checks: int,
    values: Paulis,
    flips: Paulis,
) -> None:
    shots, n = flips.shape
    claimed = np.empty(checks + 1, np.bool_)
    offered = np.empty(scores.shape[1] + 1, np.int64)
    for shot in range(shots):
        score = scores[shot]
        count, floor = 0, max(floors[shot], _LOWEST)
        for first in range(0, len(score), _STRETCH):
            stretch = score[first : first + _STRETCH]
            if _reaches(stretch, floor):
                for k in range(len(stretch)):
                    offered[count] = first + k
                    count += stretch[k] >= floor
        for done in range(1, count):  # by insertion, since they are few
            while done and score[offered[done]] > score[offered[done - 1]]:
                offered[done], offered[done - 1] = offered[done - 1], offered[done]
                done -= 1
        claimed[:] = False
        for action in offered[:count]:
            is_free = True
            for check in checks_of[action % n]:
                is_free &= not claimed[check]
            if score[action] >= sure or is_free:
                flips[shot, action % n] = values[action // n]
                for check in checks_of[action % n]:
                    claimed[check] |= score[action] < certain and check < checks


@inner
def _reaches(scores: Floats, floor: float) -> bool:
    """Without a branch, so that it is vectorised."""
    is_reached = False
    for k in range(len(scores)):
        is_reached |= scores[k] >= floor
    return is_reached
