"""From the heralds that fired to a shot's priors."""

import numpy as np

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.heralds import NO_ERROR, Heralds, conditional_priors
from toric_dist.support.arrays import Bits, Floats, places_of


def with_heralds(changes: Changes, heralds: Heralds, stated: Floats, fired: Bits) -> Changes:
    """`stated` is `heralds.priors_in` the model, and `fired` is (shots, heralds).

    What `changes` give a herald's errors is a prior from before the herald was seen.
    """
    owners, errors, priors = changes.entries
    places = places_of(errors, heralds.errors.ravel())
    is_heralded = places >= 0
    is_affected = fired == 1
    is_affected[owners[is_heralded], places[is_heralded] // 4] = True
    shots, own = np.nonzero(is_affected)
    if is_heralded.any():
        before = stated[own]
        rows = np.searchsorted(shots * len(stated) + own, (owners * len(stated) + places // 4)[is_heralded])
        before[rows, places[is_heralded] % 4] = priors[is_heralded]
        after = conditional_priors(heralds.take(own), before, fired[shots, own] == 1)[0]
    else:
        after = conditional_priors(heralds, stated, True)[0][own]
    rows, slots = np.nonzero(heralds.errors[own] != NO_ERROR)
    found = Changes.of(len(fired), shots[rows], heralds.errors[own[rows], slots], after[rows, slots])
    return Changes.latest(changes, found) if len(errors) else found
