"""A call's shots in blocks, so that its memory does not grow with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from toric_dist.circuits.decode.plan import Plan
from toric_dist.circuits.model.closure import InexplicableError
from toric_dist.storage.shots.layout import Where

_BITS_AT_ONCE = 1 << 25
_CHANGES_AT_ONCE = 1 << 20
_DENSE_AT_ONCE = 1 << 22
_MOST_SHOTS = {True: 1 << 15, False: 1 << 11}
"""In a block: where the model can be matched, and where a shot takes a hundred times as long."""
_FEWEST_SHOTS = 32  # to fill the lanes


def most_shots(plan: Plan, errors: int, priors: Any = None, *, in_full: bool = False) -> int:
    most = min(_BITS_AT_ONCE // plan.detectors, _MOST_SHOTS[plan.model.is_matchable])
    if in_full or len(plan.model.heralds.detectors) or isinstance(priors, np.ndarray):
        most = min(most, max(_FEWEST_SHOTS, _DENSE_AT_ONCE // max(1, errors)))
    if hasattr(priors, "nnz"):
        most = min(most, max(_FEWEST_SHOTS, _CHANGES_AT_ONCE * priors.shape[0] // max(1, priors.nnz)))
    return max(1, most)


def slices(shots: int, step: int) -> Iterator[slice]:
    """At least one."""
    return (slice(first, first + step) for first in range(0, max(1, shots), step))


@contextmanager
def naming_shots(where: Where) -> Iterator[None]:
    try:
        yield
    except InexplicableError as error:
        raise error.at(where) from None
