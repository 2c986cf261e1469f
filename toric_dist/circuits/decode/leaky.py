"""Decoding under leakage: a first look at every shot, and a second with the leakage's priors at those in doubt."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.inputs.leakage.priors import LeakagePriors
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.closure import InexplicableError
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import failure_of
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.words import unpacked_words


class Calibration(NamedTuple):
    """A solver takes each place's scrambling to be independent, and so is too sure. This maps its log odds."""

    slope: float = 1.0
    shift: float = 0.0

    def of(self, failing: Floats) -> Floats:
        log_odds = np.log(np.maximum(1 - failing, 1e-300) / np.maximum(failing, 1e-300))
        # The shift fades towards a toss, which stays one.
        return failure_of(self.slope * log_odds + self.shift * np.tanh(np.maximum(log_odds, 0) / 2) * self.slope)

    def applied(self, result: Solution) -> Solution:
        flipping = result.flip_probabilities
        flipping = np.where(flipping > 0.5, 1 - self.of(1 - flipping), self.of(flipping))
        return result._replace(failure_probabilities=self.of(result.failure_probabilities), flip_probabilities=flipping)


class LeakyDecoder(NamedTuple):
    pipeline: Pipeline
    priors: LeakagePriors
    doubtful: float = 0.0
    """The failure probability at a first look from which a shot gets a second. At 0 there is no first look."""
    calibrations: tuple[Calibration, Calibration] = (Calibration(), Calibration())
    """Without flags, and with them."""

    def __call__(self, shots: Shots, flags: Bits | None) -> Solution:
        """`flags` is (shots, measurements)."""
        if not self.doubtful or len(self.pipeline.windows) > 1:  # a long shot is always in doubt somewhere
            return self.calibrations[flags is not None].applied(self._informed(shots, flags))
        result = self.pipeline(shots._replace(with_confidence=True))
        is_doubtful = result.failure_probabilities >= self.doubtful
        if flags is not None:
            is_doubtful |= (flags > 1).any(axis=1)  # a missing result has been made up
        if len(again := np.flatnonzero(is_doubtful)):
            try:
                later = self._informed(shots.take(again), None if flags is None else flags[again])
            except InexplicableError as error:
                raise InexplicableError(again[error.shot], error.cause) from None
            result = result.overruled(again, later)
        return self.calibrations[flags is not None].applied(result)

    def _informed(self, shots: Shots, flags: Bits | None) -> Solution:
        found = self.priors(unpacked_words(shots.events, self.pipeline.plan.detectors), flags)
        return self.pipeline(shots._replace(changes=self.priors.beside(shots.changes, found)))
