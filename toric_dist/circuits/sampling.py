"""Simulated shots, by stim."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.source import Source
from toric_dist.support.arrays import Bits, Indices


class Sample(NamedTuple):
    events: Bits
    """(shots, bytes), bit-packed."""
    classes: Indices
    """(shots,): the observables that were flipped."""

    def take(self, which: Indices | slice) -> "Sample":
        return Sample(self.events[which], self.classes[which])


def sample(source: Source, shots: int, rng: np.random.Generator) -> Sample:
    """Repeats for one state of `rng`, one version of stim and one kind of CPU."""
    seed = int(rng.integers(2**63))
    if isinstance(source, stim.Circuit):
        sampler = source.compile_detector_sampler(seed=seed)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    else:
        events, flips, _ = source.compile_sampler(seed=seed).sample(shots, bit_packed=True)
    return Sample(events, classes_of(flips))
