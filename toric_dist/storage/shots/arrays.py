"""Shots as callers hold them in memory. No library is imported here just to recognise its arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from toric_dist.storage.shots.columns import columns_of
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError


def as_array(values: Any, width: int = 0) -> Array:
    """From lists, numpy, scipy.sparse, pandas or torch. Given the `width`, a frame's columns are taken by name."""
    if _is_events_and_flips(values):
        values = values[0]
    if hasattr(values, "to_numpy"):
        values = _from_frame(values, width)
    elif isinstance(values, list | tuple) and values and hasattr(values[0], "detach"):
        values = [_from_tensor(row) for row in values]
    elif hasattr(values, "detach"):
        values = _from_tensor(values)
    elif hasattr(values, "toarray"):
        values = values.toarray()
    if np.ma.is_masked(values):
        raise InputError("some of the values are masked; every bit of a shot must be known")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        lengths = [np.size(row) for row in values] if isinstance(values, list | tuple) else []
        if uneven := [shot for shot, length in enumerate(lengths) if length != lengths[0]]:
            raise InputError(f"shot {uneven[0]} has {lengths[uneven[0]]} bits, and shot 0 has {lengths[0]}") from None
        raise InputError(f"shots must be a rectangular array of 0 and 1 ({error})") from None
    return _from_objects(array) if array.dtype == object and array.ndim else require_numbers(array)


def require_numbers(array: Array) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"shots must be the numbers 0 and 1, not values of type {array.dtype}")
    return array


def as_bits(rows: Array, where: Callable[[int], str]) -> Bits:
    """A uint8 copy of (shots, width), or an error about the first value that is neither 0 nor 1."""
    if rows.dtype == np.bool_ or (rows.dtype == np.uint8 and rows.max(initial=0) <= 1):
        return np.array(rows, np.uint8, order="C")
    bits = np.ascontiguousarray(rows != 0).view(np.uint8)
    if (foreign := rows != bits).any():
        shot, bit = np.argwhere(foreign)[0]
        raise InputError(f"{where(shot)}: bit {bit} has the value {rows[shot, bit]}; only 0 and 1 are allowed")
    return bits


def packed_bits(rows: Array, where: Callable[[int], str]) -> Bits:
    return packed(rows if rows.dtype == np.bool_ else as_bits(rows, where))


def _is_events_and_flips(values: Any) -> bool:
    """As stim's samplers return them. No set of shots looks like this, since a shot never has two axes."""
    if not isinstance(values, tuple) or len(values) not in (2, 3):
        return False
    events, flips = (list(getattr(each, "shape", ())) for each in values[:2])
    return len(events) == len(flips) == 2 and events[0] == flips[0] and events != flips


def _from_tensor(tensor: Any) -> Array:
    tensor = tensor.detach().to_dense().cpu()
    return np.asarray((tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor).numpy())


def _from_frame(frame: Any, width: int) -> Array:
    array = np.asarray(frame.to_numpy())
    names = frame.columns if array.ndim == 2 else getattr(frame, "index", ())
    columns = columns_of(list(names), width) if width else None
    array = array[..., columns.bits] if columns else array
    return array.astype(object) if array.dtype.kind in "SU" else array


def _from_objects(array: Array) -> Array:
    def as_number(value: object) -> float:
        try:
            return float({"true": 1, "false": 0}.get(str(value).strip().lower(), value))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(f"shots must be the numbers 0 and 1, not {str(value)[:30]!r}") from None

    return np.asarray(np.vectorize(as_number, otypes=[float])(array))
