"""Rewards. Each maps a step of all environments to (envs,) numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Flags, Floats, Indices


class Outcome(NamedTuple):
    defects_before: Indices
    defects_after: Indices
    success: Flags
    flips: Indices
    d: int


Reward = Callable[[Outcome, float], Floats]


def _step(outcome: Outcome, scale: float) -> Floats:
    """A fixed cost for each flip, so that an undiscounted Q-value counts those still needed (Andreasson et al.)."""
    return -scale * outcome.flips.astype(np.float64)


def _penalty(outcome: Outcome, scale: float) -> Floats:
    """Likewise, and ending in the wrong logical class costs the d flips that would mend it."""
    is_wrong = (outcome.defects_after == 0) & ~outcome.success
    return np.asarray(_step(outcome, scale) - scale * outcome.d * is_wrong)


def _defects(outcome: Outcome, scale: float) -> Floats:
    """Defects removed, and 100 for the last of them (Fitzek and Eliasson; the thesis)."""
    return np.where(outcome.defects_after == 0, scale * 100.0, scale * (outcome.defects_before - outcome.defects_after))


def _success(outcome: Outcome, scale: float) -> Floats:
    """Nothing until the syndrome is cleared in the right logical class (Domingo Colomer et al.)."""
    return scale * outcome.success.astype(np.float64)


REWARDS: dict[str, Reward] = {"step": _step, "penalty": _penalty, "defects": _defects, "success": _success}
