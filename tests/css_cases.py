"""Small CSS codes, made without the package."""

import itertools

import numpy as np
from ldpc import mod2

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def surface(d):
    """The rotated code. Each square of a chessboard is a check, unless it hangs over the wrong edge."""
    grid = np.pad(np.arange(d * d).reshape(d, d), 1, constant_values=-1)
    checks = [], []
    for row, column in itertools.product(range(d + 1), repeat=2):
        square, colour = grid[row : row + 2, column : column + 2], (row + column) % 2
        if 0 < (row, column)[colour] < d:
            checks[colour].append(np.isin(np.arange(d * d), square))
    return tuple(np.array(own, np.uint8) for own in checks)


def random_checks(seed):
    """They are uneven, and may be redundant or empty, or leave a qubit out."""
    rng = np.random.default_rng(seed)
    qubits = rng.integers(7, 11)
    hx = (rng.random((rng.integers(1, 4), qubits)) < 0.6).astype(np.uint8)
    kernel = mod2.nullspace(hx).toarray()
    hz = rng.integers(2, size=(3, len(kernel))) @ kernel % 2
    return np.vstack([hx, hx[:1]]), hz.astype(np.uint8)


def saved(checks):
    for name, matrix in zip(("hx", "hz"), checks, strict=True):
        np.save(name, matrix)
    return "--hx", "hx.npy", "--hz", "hz.npy"
