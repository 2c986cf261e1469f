"""Chains that start from covered shots. How often they are outside gives the rest of the rate, within their reach."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.estimate import STUDENT, Estimate
from toric_dist.circuits.analysis.faults import Faults
from toric_dist.circuits.analysis.first_failures import Clock
from toric_dist.circuits.analysis.seeding import Covered
from toric_dist.circuits.analysis.splitting import LINEAGES, MOST_STARTS, Chains
from toric_dist.support.arrays import Floats

_MIXED = 200  # moves, before which chains say nothing of how much lies outside
_MOST_MOVES = 200  # between two...
_LOOKS = 24  # ...looks at their coverage


class Near(NamedTuple):
    covered: Covered
    chains: Chains
    outside: Floats
    """(chains,): one less the coverage of each."""
    rest: Estimate

    @property
    def has_mixed(self) -> bool:
        return self.chains.steps >= _MIXED


def left(
    covered: Covered,
    chains_from: Callable[[Faults], Chains],
    rng: np.random.Generator,
    clock: Clock,
    deadline: float,
    pace: float,
) -> Near:
    """Once the chains have mixed, their coverage is that of all failures within their reach.

    While it still falls, the interval allows for it to fall as much twice more.
    """
    decodings = pace * max(0, deadline - clock())
    count = int(np.clip(min(math.sqrt(decodings), decodings / _MIXED / 2), 2 * LINEAGES, MOST_STARTS))
    starts = rng.choice(len(covered.weights), count, p=covered.weights / covered.weights.sum())
    chains, looks = chains_from(covered.faults.take(starts)), []
    for to_come in range(_LOOKS, 0, -1):
        until = clock() + (deadline - clock()) / to_come
        for _ in range(_MOST_MOVES):
            chains.move()
            if clock() >= until:
                break
        looks.append(covered.coverage_of(chains.faults))
        if len(looks) >= 3 and clock() >= deadline:
            break
    _, middle, last = (own.mean(axis=0) for own in np.array_split(np.array(looks), 3))
    error = STUDENT * math.sqrt(chains.variance(last))
    shares = last.mean() * np.array([1, math.exp(error), math.exp(-error) * min(1, last.mean() / middle.mean()) ** 2])
    rest = Estimate(*(covered.estimate.rate * (1 / shares.clip(1e-300, 1) - 1)).tolist())
    return Near(covered, chains, 1 - looks[-1], rest)
