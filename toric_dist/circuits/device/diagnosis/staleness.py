"""Whether a fit is out of date: the circuit that it started from explains new shots plainly better."""

import numpy as np
import stim

from toric_dist.circuits.device.diagnosis.stretches import stretches_of
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.circuits.model.source import Source, error_model_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.storage.shots.plausibility import FEWEST_SHOTS, MOST_EXAMINED, SIGNIFICANT, is_a_sample
from toric_dist.support.arrays import Bits, Floats

_SHOTS_AT_ONCE = 1024


class Staleness:
    """Each model is scored by the likelihood of the events, taken one by one."""

    def __init__(self, fitted: Source, stated: stim.Circuit, shots: int) -> None:
        """The fit had so many `shots`."""
        own, other = _firing_of(fitted), _firing_of(stated)
        is_known = (own > 0) & (other > 0)  # an error that a model lacks altogether would outweigh all else
        own, other = (np.where(is_known, firing, 0.5) for firing in (own, other))
        self._if_quiet = np.log1p(-other) - np.log1p(-own)
        self._if_fired = np.log(other / own) - self._if_quiet
        self._allowance = len(own) / shots  # twice what the fit's own noise costs it

    def doubt(self, rows: Bits) -> str | None:
        """Of bit-packed shots."""
        if len(rows) < FEWEST_SHOTS:
            return None
        gains, firing = [], np.zeros(len(self._if_fired))
        for first in range(0, len(rows), _SHOTS_AT_ONCE):
            events = unpacked(rows[first : first + _SHOTS_AT_ONCE], len(firing))
            gains.append(np.einsum("sd,d->s", events, self._if_fired) + self._if_quiet.sum())
            firing += events.sum(axis=0) / len(rows)
        gain = np.concatenate(gains)
        if gain.mean() - self._allowance <= SIGNIFICANT * gain.std() / len(rows) ** 0.5 or not is_a_sample(
            rows, firing
        ):
            return None
        return (
            "the stated circuit explains these shots plainly better than the fitted noise does, so the device has "
            "changed since the fit; fit it again, or follow it with decode --adapt or a stream's adapt=True"
        )


def _firing_of(source: Source) -> Floats:
    """Of a shot's first detectors."""
    width = source.num_detectors
    if isinstance(source, stim.Circuit):
        source, first, length, *_ = stretches_of(source)
        width = first + length
    errors = summed(mechanisms_of(error_model_of(source)))
    rates = np.bincount(errors.detectors, rate_of(errors.probabilities)[errors.detector_owners], width)
    return probability_of(rates[: min(width, MOST_EXAMINED)].astype(float))
