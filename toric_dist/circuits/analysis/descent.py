"""From a level of noise at which failures can be sampled, down to level 1, within a given time."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.estimate import WIDEST, Estimate
from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.analysis.first_failures import Clock, Failures
from toric_dist.circuits.analysis.splitting import Chains
from toric_dist.support.arrays import Floats
from toric_dist.support.intervals import wilson

_FALL = 0.7  # of the logarithm of the rate, in one stage
_THINNING = 1.5  # decodings that it costs a chain
_FEW_OTHERS = 0.4  # faults with no part in a failure, for each that has
_MOVES = 0.05  # in a stage, over the root of its decodings
_FEWEST_CHAINS, _MOST_CHAINS = 64, 1 << 14


class Descended(NamedTuple):
    chains: Chains | None
    """At level 1, unless they all died out."""
    rate: float
    variance: float
    """Relative, of the first failures' count."""
    ceiling: float
    """A bound from the lowest level at which the estimate was still sound."""

    def part(self, shares: Floats) -> Estimate:
        """Of the rate, if each chain counts for only its share."""
        if not self.chains:
            return Estimate(0, 0, self.ceiling)
        return Estimate.around(
            self.rate * float(shares.mean()), math.sqrt(self.variance + self.chains.variance(shares))
        )


class Descent:
    """Learns the decoder's pace and the rate's slope as it goes, and keeps them for the next time."""

    def __init__(self, model: FaultModel, pace: float, clock: Clock) -> None:
        self._model, self._clock = model, clock
        self.pace = pace
        """Moves of single chains in a second, in the latest stages."""
        self._slope = 0.0
        """Of the logarithm of the rate by that of the level, likewise."""

    def __call__(self, found: Failures, chains: Chains, deadline: float) -> Descended:
        rate, ceiling = found.hits / found.shots, wilson(found.hits, found.shots)[1]
        variance = (1 - rate) / found.hits
        excess = chains.faults.counts.mean() - chains.level * self._model.total_rate
        self._slope = max(self._slope, excess, 1)
        while chains.level > 1:
            self._stage(chains, deadline)
            if not chains.ratio:
                return Descended(None, 0, variance, ceiling)
            so_far = Estimate.around(rate * chains.ratio, math.sqrt(variance + chains.variance()))
            ceiling = so_far.high if so_far.factor < WIDEST else ceiling
        chains.resample(chains.faults.shots)
        return Descended(chains, rate * chains.ratio, variance, ceiling)

    def _stage(self, chains: Chains, deadline: float) -> None:
        """With its share of the time. Chains and moves grow alike, since too few of either are noisy."""
        started, top, ratio = self._clock(), chains.level, chains.ratio
        stages = math.ceil(self._slope * math.log(top) / _FALL)
        decodings = max(0, deadline - started) * self.pace / stages
        count = int(np.clip(decodings / (_THINNING + _MOVES * math.sqrt(decodings)), _FEWEST_CHAINS, _MOST_CHAINS))
        # The slope is about the number of faults that a failure takes. The others are as many as in any shot.
        thins = top * self._model.total_rate > _FEW_OTHERS * self._slope
        moves = max(not thins, round(decodings / count - thins * _THINNING))
        chains.resample(count)
        for _ in range(moves):
            chains.move()
        (chains.thin if thins else chains.reweight)(top ** (1 - 1 / stages))
        # Averaged as a time, since a stage whose moves changed nothing costs nothing.
        self.pace = 2 / (1 / self.pace + (self._clock() - started) / (count * (moves + thins * _THINNING)))
        if chains.ratio:
            self._slope = max(1, (self._slope + math.log(chains.ratio / ratio) / math.log(chains.level / top)) / 2)
