"""The error of misreading each measurement, whose chance differs from shot to shot."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.parts import PartFinder
from toric_dist.support.arrays import Floats, Indices

NO_DETECTOR = -1


class Misreadings(NamedTuple):
    """Of the measurements that flip a detector, in order of their first."""

    detectors: Indices
    """(measurements, most detectors): in rising order, and then `NO_DETECTOR`."""
    classes: Indices
    """(measurements,): the observables that each flips."""
    chances: Floats
    """(shots, measurements)."""

    def beginning_in(self, start: int, stop: int) -> "Misreadings":
        own = slice(*np.searchsorted(self.detectors[:, 0], [start, stop]))
        return Misreadings(self.detectors[own], self.classes[own], self.chances[:, own])

    def parts_in(self, finder: PartFinder, shift: int = 0) -> Indices:
        """(measurements, most parts), in a model whose detectors are numbered `shift` higher."""
        detectors = np.where(self.detectors == NO_DETECTOR, NO_DETECTOR, self.detectors + shift)
        return finder.parts_of(detectors, self.classes)
