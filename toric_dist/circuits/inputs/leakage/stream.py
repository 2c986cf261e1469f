"""A long shot's priors, a stretch at a time as its events and flags arrive."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.leakage.priors import LeakagePriors
from toric_dist.circuits.inputs.shots import Changes
from toric_dist.support.arrays import Bits


class Following(NamedTuple):
    """How far the priors of a stream have come. It holds only the events and flags that a later stretch reads."""

    priors: LeakagePriors
    events: Bits
    flags: Bits | None = None
    first_detector: int = 0
    first_measurement: int = 0
    stretches: int = 0
    """That are done."""

    @property
    def measurements(self) -> int:
        """Whose flags have arrived."""
        return 0 if self.flags is None else self.first_measurement + self.flags.shape[1]

    @property
    def settled(self) -> int:
        """The priors are known for all errors that begin before this detector."""
        return self.priors.stretches[self.stretches - 1].settled if self.stretches else 0

    def after(self, events: Bits, flags: Bits | None) -> tuple["Following", list[Changes]]:
        """With the next events and flags; and the priors of the stretches that those complete."""
        events = np.hstack([self.events, events])
        if self.flags is not None:
            flags = self.flags if flags is None else np.hstack([self.flags, flags])
        found, done = [], self.stretches
        for stretch in self.priors.stretches[done:]:
            start, stop = stretch.bounds[0] - self.first_detector
            own = slice(
                stretch.measurements.start - self.first_measurement, stretch.measurements.stop - self.first_measurement
            )
            if stop > events.shape[1] or (flags is not None and own.stop > flags.shape[1]):
                break
            found.append(
                self.priors.of_stretch(stretch, events[:, start:stop], None if flags is None else flags[:, own])
            )
        done += len(found)
        if not found:
            return self._replace(events=events, flags=flags), found
        left = self.priors.stretches[done:]
        detector = min([int(own.bounds[0, 0]) for own in left] + [self.first_detector + events.shape[1]])
        measurement = self.first_measurement
        if flags is not None:
            measurement = min([own.measurements.start for own in left] + [measurement + flags.shape[1]])
            flags = flags[:, measurement - self.first_measurement :]
        return Following(
            self.priors, events[:, detector - self.first_detector :], flags, detector, measurement, done
        ), found
