"""A user's priors, dense or sparse, checked and turned into changes."""

from typing import Any

import numpy as np

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.storage.shots.layout import Where
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.errors import InputError


def as_numbers(values: Any) -> Array:
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        array = array.astype(float) if array.dtype == object else array
    except (ValueError, TypeError) as error:
        raise InputError(f"priors must be a rectangular array of probabilities ({error})") from None
    if array.dtype.kind not in "iuf" or np.ma.is_masked(values):
        found = "masked values" if np.ma.is_masked(values) else f"values of type {array.dtype}"
        raise InputError(f"priors must be probabilities, not {found}; an erasure is 0.5")
    return array


def as_priors(values: Any, shots: int, errors: int) -> Any:
    """An array or a CSR matrix (shots, errors), whose values are still unchecked. One shot's may be (errors,)."""
    priors = values if hasattr(values, "tocsr") else as_numbers(values)
    if priors.shape == (errors,) and shots == 1:
        priors = priors.reshape((1, errors))
    if priors.shape != (shots, errors):
        cause = f"the priors have the shape {priors.shape}; for {shots:,} shots and {errors:,} errors, expected "
        lacking = priors.shape[0] if priors.shape[1:] == (errors,) else 0
        where = f"shot {lacking}: " if lacking < shots else ""
        raise InputError(f"{where}{cause}({shots}, {errors})")
    if isinstance(priors, np.ndarray):
        return priors
    if priors.format == "csr" and priors.has_canonical_format:
        return priors
    listed = priors.tocoo()
    canonical = listed.tocsr()  # which adds up what is listed twice
    if canonical.nnz < listed.nnz:
        places, counts = np.unique(listed.row.astype(np.int64) * errors + listed.col, return_counts=True)
        shot, error = divmod(places[counts.argmax()], errors)
        raise InputError(f"shot {shot}: the prior of error {error} is listed twice; give each once")
    return canonical


def changes_of(priors: Any, rows: slice, where: Where, stated: Floats | None = None) -> Changes:
    """Of these rows of `as_priors`. What a dense array leaves as it was `stated` is no change."""
    if isinstance(priors, np.ndarray):
        block = priors[rows]
        as_given = stated.astype(block.dtype) if stated is not None and block.dtype.kind == "f" else np.nan
        places = np.flatnonzero(block != as_given)
        changes = Changes.of(len(block), *np.divmod(places, max(1, block.shape[1])), block.ravel()[places])
    else:
        first, stop, _ = rows.indices(priors.shape[0])
        starts = priors.indptr[first : stop + 1].astype(np.int64)
        own = slice(starts[0], starts[-1])
        starts -= starts[0]
        values = np.require(as_numbers(priors.data[own]), np.float64, ["C", "W"])
        changes = Changes(starts[:-1], starts[1:], priors.indices[own].astype(np.int64), values)
    if (place := first_improbable(changes.priors)) is not None:
        shot = int(np.searchsorted(changes.stops, place, side="right"))
        raise InputError(f"{where(shot)}: {improbable(changes.errors[place], changes.priors[place])}")
    return changes


def first_improbable(values: Array) -> int | None:
    if values.min(initial=0) >= 0 and values.max(initial=0) <= 1:
        return None
    return int(np.argmin((values >= 0) & (values <= 1)))


def improbable(error: int, prior: float) -> str:
    hint = "" if np.isnan(prior) else "; a weight w is the probability 1 / (1 + exp(w))"
    return f"the prior of error {error} is {prior:g}, which is no probability from 0 to 1{hint}"
