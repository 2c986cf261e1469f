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
        ("scale", np.float64),  # 1 / (1 - 2 prior), which takes it out of a sum
        ("merged", np.float64),  # the mechanism's prior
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
    errors["scale"] = 1 / (1 - 2 * errors["prior"])
    errors["merged"] = np.append(merged, 0)[mechanisms]
    return Merging(first, errors, len(merged))


def merge(merging: Merging, changes: Changes) -> tuple[Changes, Indices]:
    """Also returns the (shot, place) of each change that crosses one half, or that no mechanism takes."""
    shots, size = len(changes.starts), int((changes.stops - changes.starts).sum())
    out = Changes(np.zeros(shots, np.int64), np.zeros(shots, np.int64), np.empty(size, np.int64), np.empty(size))
    others = np.empty((size, 2), np.int64)
    count = _merge(merging.first, merging.errors, changes, np.full(merging.mechanisms, -1), out, others)
    used = out.stops.max(initial=0)
    return out._replace(errors=out.errors[:used], priors=out.priors[:used]), others[:count]


@stage
def _merge(first: int, errors: Array, changes: Changes, slots: Indices, out: Changes, others: Indices) -> int:
    used = count = 0
    for shot in range(len(changes.starts)):
        start = out.starts[shot] = used
        for k in range(unsigned(changes.starts[shot]), unsigned(changes.stops[shot])):
            if not 0 <= changes.errors[k] - first < len(errors):
                continue
            error, prior = errors[unsigned(changes.errors[k] - first)], changes.priors[k]
            if error.mechanism < 0 or (prior > 0.5) != error.is_reference:
                others[count, 0], others[count, 1] = shot, k
                count += 1
            if error.mechanism < 0:
                continue
            slot = slots[unsigned(error.mechanism)]
            merged = out.priors[unsigned(slot)] if slot >= start else error.merged
            if slot < start:
                slot = slots[unsigned(error.mechanism)] = used
                used += 1
            prior = min(prior, 1 - prior, NEARLY_HALF)
            rest = (merged - error.prior) * error.scale
            out.errors[unsigned(slot)] = error.mechanism
            out.priors[unsigned(slot)] = min(max(rest + prior - 2 * rest * prior, NEGLIGIBLE / 100), NEARLY_HALF)
        out.stops[shot] = used
    return count
