"""From changes to the errors' priors, to changes to the priors of a window's mechanisms."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.error_model import NEARLY_HALF, as_solved
from toric_dist.circuits.model.mechanisms import NEGLIGIBLE
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import stage, unsigned

_ERROR = np.dtype(
    [
        ("mechanism", np.int32),  # or -1
        ("is_reference", np.int32),
        ("prior", np.float64),  # as it is solved
        ("rest", np.float64),  # the prior of its mechanism without it
    ]
)


class Merging(NamedTuple):
    first: int
    errors: Array
    """From the model's error `first` on."""
    mechanisms: int


def merging_of(first: int, priors: Floats, mechanisms: Indices, merged: Floats) -> Merging:
    """For consecutive errors with these `priors`, which are part of these `mechanisms`."""
    errors = np.zeros(len(priors), _ERROR)
    errors["mechanism"] = mechanisms
    errors["is_reference"] = priors > 0.5
    errors["prior"] = as_solved(priors)
    errors["rest"] = (np.append(merged, 0)[mechanisms] - errors["prior"]) / (1 - 2 * errors["prior"])
    return Merging(first, errors, len(merged))


def merge(merging: Merging, changes: Changes) -> tuple[Changes, Indices]:
    """Also returns the (shot, place) of each change that crosses one half, or that no mechanism takes."""
    shots, size = len(changes.starts), int((changes.stops - changes.starts).sum())
    out = Changes(np.zeros(shots, np.int64), np.zeros(shots, np.int64), np.empty(size, np.int64), np.empty(size))
    others = np.empty((size, 2), np.int64)
    count = _merge(merging.first, merging.errors, changes, np.zeros(merging.mechanisms, np.uint64), out, others)
    used = out.stops.max(initial=0)
    return out._replace(errors=out.errors[:used], priors=out.priors[:used]), others[:count]


@stage
def _merge(first: int, errors: Array, changes: Changes, slots: Indices, out: Changes, others: Indices) -> int:
    """`slots` says how far `out` was filled once each mechanism had last been written."""
    used, count = unsigned(0), unsigned(0)
    for shot in range(len(changes.starts)):
        start = used
        out.starts[shot] = used
        for k in range(unsigned(changes.starts[shot]), unsigned(changes.stops[shot])):
            number = unsigned(changes.errors[k] - first)
            if number >= unsigned(len(errors)):
                continue
            mechanism, prior = errors[number].mechanism, changes.priors[k]
            if mechanism < 0 or (prior > 0.5) != errors[number].is_reference:
                others[count, 0], others[count, 1] = shot, k
                count += unsigned(1)
                if mechanism < 0:
                    continue
            prior = min(prior, 1 - prior, NEARLY_HALF)
            slot, rest = slots[unsigned(mechanism)], errors[number].rest
            if slot > start:  # another of its errors has changed
                rest = (out.priors[slot - unsigned(1)] - errors[number].prior) / (1 - 2 * errors[number].prior)
            else:
                out.errors[used] = mechanism
                used += unsigned(1)
                slots[unsigned(mechanism)] = used
                slot = used
            out.priors[slot - unsigned(1)] = min(max(rest + prior * (1 - 2 * rest), NEGLIGIBLE / 100), NEARLY_HALF)
        out.stops[shot] = used
    return count
