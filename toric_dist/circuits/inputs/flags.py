"""Flags of leakage, one for each measurement, and whether they belong to the shots that they come with."""

import functools

import numpy as np
import stim

from toric_dist.circuits.inputs.uses import nonzero_results, uses_of
from toric_dist.circuits.model.source import Source
from toric_dist.circuits.model.stated_leakage import has_heralds_of_leakage
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.plausibility import MOST_EXAMINED, SIGNIFICANT
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.words import by_column, ones_in

_FEWEST_FLAGS = 100
_MOST_RAISED = 0.75
_LEAST_TRUE = 0.25  # of the flags that are raised


class FlagLayout(ShotLayout):
    def __init__(self, source: Source) -> None:
        if not isinstance(source, stim.Circuit):
            raise InputError(
                "flags belong to measurements, so they take the stim circuit, not its error model: add --circuit"
            )
        if has_heralds_of_leakage(source):
            raise InputError("the circuit's own heralds are its flags, and come with its events: give no others")
        count = source.num_measurements
        super().__init__(count, f"for a circuit of {count} measurements", prefix="M")
        self._circuit = source

    def doubt_beside(self, flags: Bits, events: Bits) -> str | None:
        """Both are bit-packed, and may hold only a shot's first measurements and detectors.

        A leaked qubit reads at random, so after a true flag its measurement's detectors are coin tosses. A lost
        atom reads 0, so results that would be 0 anyway are left out.
        """
        shots, width = len(flags), min(self.width, 8 * flags.shape[1])
        total = ones_in(flags).sum()
        if shots * width >= _FEWEST_FLAGS and total > _MOST_RAISED * shots * width:
            return "most of the leakage flags are raised, so they seem to be inverted; give 1 where a qubit leaked"
        if total < _FEWEST_FLAGS:
            return None
        measurements, detectors = self._uses[(self._uses < (width, 8 * events.shape[1])).all(axis=1)].T
        raised = by_column(flags, measurements.max(initial=0) + 1)[measurements]
        fired = by_column(events, detectors.max(initial=0) + 1)[detectors]
        counts, contrasts = ones_in(raised), 1 - 2 * ones_in(fired) / shots
        usual = counts @ contrasts**2
        # The share of the flags that are true, in units of `usual`. A measurement's two detectors fire together.
        true = usual - contrasts @ (counts - 2 * ones_in(raised & fired))
        if_none, if_least = (
            np.sqrt(2 * counts @ (contrasts**2 * (1 - (rest * contrasts) ** 2))) for rest in (1, 1 - _LEAST_TRUE)
        )
        if true < min(4 * if_none, _LEAST_TRUE * usual - SIGNIFICANT * if_least):
            return "the leakage flags are unrelated to the events; are they another run's, or in another order?"
        return None

    @functools.cached_property
    def _uses(self) -> Indices:
        uses = uses_of(self._circuit).detectors
        uses = uses[uses[:, 1] < MOST_EXAMINED]
        return np.asarray(uses[nonzero_results(self._circuit)[uses[:, 0]]])
