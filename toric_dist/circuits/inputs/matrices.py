"""A user's check matrix, observables and priors, checked and listed as an error model."""

from typing import Any

import numpy as np
import scipy.sparse

from toric_dist.circuits.inputs.priors import as_numbers, first_improbable, improbable
from toric_dist.circuits.model.mechanisms import Listing, Mechanisms
from toric_dist.circuits.model.source import MAX_DETECTORS, MAX_MECHANISMS, MAX_OBSERVABLES
from toric_dist.support.arrays import Floats
from toric_dist.support.errors import InputError
from toric_dist.support.words import words_in


def listing_from(checks: Any, priors: Any, observables: Any) -> Listing:
    matrix = binary_matrix(checks, "checks", MAX_DETECTORS)
    detectors, errors = matrix.shape
    if not detectors or not errors:
        raise InputError(
            f"checks has the shape {matrix.shape}; it needs a row for each check and a column for each error"
        )
    logicals = binary_matrix(
        np.zeros((0, errors)) if observables is None else observables, "observables", MAX_OBSERVABLES
    )
    if logicals.shape[1] != errors:
        hint = "; it may be transposed" if logicals.shape[0] == errors else ""
        raise InputError(f"observables has {logicals.shape[1]:,} columns, and checks has {errors:,}{hint}")
    flips = np.zeros((errors, words_in(logicals.shape[0])), np.uint64)
    bits = logicals.indices.astype(np.uint64)
    np.bitwise_or.at(flips, (np.repeat(np.arange(errors), np.diff(logicals.indptr)), bits // 64), 1 << bits % 64)
    sizes, members = np.diff(matrix.indptr).astype(np.int32), matrix.indices.astype(np.int32)
    listed = Mechanisms(_stated(priors, errors), np.ones(errors, np.int32), flips, sizes, members)
    return Listing(listed, np.zeros(errors, np.int64), np.zeros(0, np.int64), detectors, logicals.shape[0])


def binary_matrix(values: Any, name: str, most_rows: int) -> Any:
    """A copy by columns, in canonical form."""
    try:
        if not scipy.sparse.issparse(values):
            values = np.array(values.detach().cpu() if hasattr(values, "detach") else values, ndmin=2)
        if values.dtype.kind != "c":
            values = (values if values.ndim > 1 else values.reshape((1, -1))).astype(np.float32)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be a matrix of 0 and 1, dense or scipy.sparse") from None
    if values.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, as for a code that is not CSS, with X in its real part and Z in its imaginary part. "
            "Give both as one binary matrix: [imaginary | real] reads an error's [X | Z]"
        )
    if values.ndim != 2:
        raise InputError(f"{name} must be a matrix, and has the shape {values.shape}")
    for count, most, what in zip(values.shape, (most_rows, MAX_MECHANISMS), ("rows", "columns"), strict=True):
        if count > most:
            raise InputError(f"{name} has {count:,} {what}; the limit is {most:,}")
    matrix = scipy.sparse.csc_array(values, dtype=np.float32, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for place in np.flatnonzero(matrix.data != 1)[:1]:
        row, column = matrix.indices[place], np.searchsorted(matrix.indptr, place, side="right") - 1
        raise InputError(
            f"{name} has the value {matrix.data[place]:g} in row {row}, column {column}; only 0 and 1 are allowed, "
            "so take a sum of matrices modulo 2"
        )
    return matrix


def _stated(priors: Any, errors: int) -> Floats:
    given = as_numbers(priors).astype(np.float64)
    if given.shape not in ((), (errors,), (1, errors), (errors, 1)):
        raise InputError(
            f"the priors have the shape {given.shape}; give one number, or one for each of {errors:,} errors"
        )
    stated = np.broadcast_to(given.ravel(), errors).copy()
    if (error := first_improbable(stated)) is not None:
        raise InputError(improbable(error, stated[error]))
    return stated
