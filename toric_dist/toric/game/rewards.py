"""Rewards. Each maps a step of all environments to (envs,) numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Flags, Floats, Indices


class Outcome(NamedTuple):
    defects_before: Indices
    defects_after: Indices
    success: Flags


Reward = Callable[[Outcome, float], Floats]


def _step(outcome: Outcome, scale: float) -> Floats:
    """A fixed cost, so that an undiscounted Q-value counts the flips still needed (Andreasson et al.)."""
    return np.full(len(outcome.success), -scale)


def _defects(outcome: Outcome, scale: float) -> Floats:
    """Defects removed, and 100 for the last of them (Fitzek and Eliasson; the thesis)."""
    return np.where(outcome.defects_after == 0, scale * 100.0, scale * (outcome.defects_before - outcome.defects_after))


def _success(outcome: Outcome, scale: float) -> Floats:
    """Nothing until the syndrome is cleared in the right logical class (Domingo Colomer et al.)."""
    return scale * outcome.success.astype(np.float64)


REWARDS: dict[str, Reward] = {"step": _step, "defects": _defects, "success": _success}
