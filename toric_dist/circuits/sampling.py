"""Simulated shots, by stim."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.errors.source import Source
from toric_dist.circuits.events import classes_of
from toric_dist.support.arrays import Bits, Indices


class Shots(NamedTuple):
    events: Bits
    """(shots, bytes), bit-packed."""
    classes: Indices
    """(shots,): the observables that were flipped."""

    def take(self, which: Indices | slice) -> "Shots":
        return Shots(self.events[which], self.classes[which])


def sample(source: Source, shots: int, rng: np.random.Generator) -> Shots:
    """Repeats for one state of `rng`, one version of stim and one kind of CPU."""
    seed = int(rng.integers(2**63))
    if isinstance(source, stim.Circuit):
        sampler = source.compile_detector_sampler(seed=seed)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    else:
        events, flips, _ = source.compile_sampler(seed=seed).sample(shots, bit_packed=True)
    return Shots(events, classes_of(flips))
