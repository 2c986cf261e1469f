"""Rewards. Each maps a step of all environments to (envs,) numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.support.arrays import Bits, Flags, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.outside import blaming, imported, is_own, one_of_or_own


class Outcome(NamedTuple):
    before: Bits
    after: Bits
    is_cleared: Flags
    success: Flags
    flips: Indices
    board: Board


Reward = Callable[[Outcome], Floats]


def _step(outcome: Outcome) -> Floats:
    """A fixed cost for each flip, so that an undiscounted Q-value counts those still needed (Andreasson et al.)."""
    return -outcome.flips.astype(np.float64)


def _penalty(outcome: Outcome) -> Floats:
    """Likewise, and ending in the wrong logical class costs the d flips that would mend it."""
    return np.asarray(_step(outcome) - outcome.board.d * (outcome.is_cleared & ~outcome.success))


def _defects(outcome: Outcome) -> Floats:
    """Defects removed, and 100 for the last of them (Fitzek and Eliasson; the thesis)."""
    before, after = (syndromes.sum(axis=1, dtype=np.int64) for syndromes in (outcome.before, outcome.after))
    return np.where(outcome.is_cleared, 100.0, before - after)


def _success(outcome: Outcome) -> Floats:
    """Nothing until the syndrome is cleared in the right logical class (Domingo Colomer et al.)."""
    return outcome.success.astype(np.float64)


REWARDS: dict[str, Reward] = {"step": _step, "penalty": _penalty, "defects": _defects, "success": _success}
COSTS = ("step", "penalty")


def reward_of(given: str | Callable[..., Any]) -> Reward:
    """One of ours by name, or a user's `reward(before, after, success)`, or the name of that."""
    if not callable(given) and not is_own(one_of_or_own("reward", REWARDS)(given)):
        return REWARDS[given]
    function = given if callable(given) else imported(given)
    what = f"the reward {getattr(given, '__name__', given)}"

    def own(outcome: Outcome) -> Floats:
        # Signed copies, so that differences do not wrap around, and nothing can change the game.
        before, after = (bits.reshape(-1, *outcome.board.shape).astype(np.int8) for bits in outcome[:2])
        with blaming(what):
            rewards = np.asarray(function(before, after, outcome.success.copy()), np.float64)
        if rewards.shape != outcome.success.shape:
            raise InputError(
                f"{what} gave the shape {rewards.shape}; expected {outcome.success.shape}, one for each environment"
            )
        if not np.isfinite(rewards).all():
            raise InputError(f"{what} gave NaN or infinity")
        return rewards

    return own
