"""Names for the array types used throughout."""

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
