"""Labels, averaged over the short cycles that are a circuit's stabilizers."""

import numpy as np

from toric_dist.circuits.model.cycles import NONE
from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import kernel

_RAISED = 1.001  # above rounding


@kernel
def wander(
    flips: Paulis,
    made: Paulis,
    cycles: Indices,
    alone: Floats,
    starts: Indices,
    partners: Indices,
    raises: Floats,
    sweeps: int,
    seed: np.uint64,
    counts: Floats,
) -> None:
    """Toggle the cycles that touch a flip, at heat-bath odds, and count each component's flips after every sweep.

    A component's odds are those that it has `alone`, and each one that has struck `raises` those of its `partners`.
    It can have struck together with only one of them, so it raises the others less where it has a partner already.
    One that was `made` has struck unless it is flipped again, and nothing raises the odds of that.
    """
    odds = np.empty(len(alone))
    for shot in range(len(flips)):
        state, is_made = flips[shot], made[shot]
        odds[:] = alone
        for own in np.flatnonzero(state ^ is_made):
            for entry in range(starts[own], starts[own + 1]):
                odds[partners[entry]] += raises[entry]
        for _ in range(sweeps):
            for cycle in cycles:
                size = 3 + (cycle[3] != NONE)
                if not state[cycle[0]] | state[cycle[1]] | state[cycle[2]] | state[cycle[size - 1]]:
                    continue
                ratio = 1.0
                for own in cycle[:size]:
                    its_odds = alone[own]
                    for entry in range(starts[own], starts[own + 1] if odds[own] > _RAISED * alone[own] else 0):
                        other = partners[entry]
                        if state[other] != is_made[other] and not is_made[own]:
                            without_it = max(alone[other], odds[other] - state[own] * raises[entry])
                            its_odds += alone[own] * raises[entry] / without_it
                    ratio *= 1 / its_odds if state[own] else its_odds
                seed = seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                if (seed >> np.uint64(32)) * (1 + ratio) < ratio * 2.0**32:
                    for own in cycle[:size]:
                        state[own] ^= 1
                        for entry in range(starts[own], starts[own + 1]):
                            odds[partners[entry]] += raises[entry] if state[own] != is_made[own] else -raises[entry]
            for own in range(len(state)):
                counts[shot, own] += state[own]
