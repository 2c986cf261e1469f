"""Short cycles of components that flip no detector and no observable. They are a circuit's stabilizers."""

import numpy as np
from scipy.sparse import triu

from toric_dist.circuits.model.components import ComponentModel, component_keys
from toric_dist.support.arrays import Indices, places_of

NONE = -1
_MOST_PAIRS = 2e7


def short_cycles(model: ComponentModel, most_pairs: float = _MOST_PAIRS) -> Indices:
    """(cycles, 4): triangles, which end with `NONE`, and enough squares to lead from any pair to each equal one.

    There are none if more pairs of components share a detector.
    """
    if (np.bincount(model.ends.ravel())[: model.detectors] ** 2.0).sum() >= most_pairs:
        return np.zeros((0, 4), np.int64)
    keys, matrix = component_keys(model), model.checks
    pairs = np.stack(triu(matrix.T @ matrix, k=1).nonzero(), axis=1).astype(np.int64)
    sums = keys[pairs[:, 0]] ^ keys[pairs[:, 1]]
    third = places_of(sums, keys)
    triangles = np.column_stack([pairs, third, np.full(len(pairs), NONE)])[third >= 0]
    order = np.flatnonzero(third < 0)[np.argsort(sums[third < 0], kind="stable")]
    squares = np.hstack([pairs[order[:-1]], pairs[order[1:]]])[sums[order[:-1]] == sums[order[1:]]]
    return np.ascontiguousarray(np.unique(-np.sort(-np.vstack([triangles, squares]), axis=1), axis=0))
