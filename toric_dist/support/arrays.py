"""Names for the array types used throughout, and two ways of indexing."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bits: TypeAlias = NDArray[np.uint8]
"""Zeros and ones."""
Paulis: TypeAlias = NDArray[np.uint8]
"""One Pauli a qubit: bit 0 is its X part and bit 1 its Z part, so I, X, Z, Y = 0, 1, 2, 3 and XOR multiplies."""
Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Words: TypeAlias = NDArray[np.uint64]
"""Bits, 64 to a word, the first lowest."""
Flags: TypeAlias = NDArray[np.bool_]


def places_of(wanted: Indices, known: Indices) -> Indices:
    """Where each wanted value first stands among the known ones; -1 if nowhere."""
    order = np.append(np.argsort(known, kind="stable"), -1)
    places = order[np.searchsorted(known[order[:-1]], wanted)]
    return np.where(np.append(known, known.dtype.type(0))[places] == wanted, places, -1)


def ranges(starts: Indices, counts: Indices) -> Indices:
    """So many numbers from each start, end to end."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts))
