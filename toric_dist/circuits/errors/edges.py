"""Decomposed mechanisms as sums of distinct edges, with equal mechanisms merged."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.mechanisms import Error, Mechanisms
from toric_dist.support.arrays import Floats, Indices

NO_EDGE = -1


class EdgeModel(NamedTuple):
    """The node after the last detector is the boundary. An edge with both ends there flips only observables."""

    detectors: int
    ends: Indices
    """(edges, 2), the lower first."""
    masks: Indices
    """(edges,)."""
    chances: Floats
    """(mechanisms,). No two mechanisms have the same symptoms."""
    parts: Indices
    """(mechanisms, most parts): edges, then `NO_EDGE`."""


def edge_model(mechanisms: Mechanisms, detectors: int) -> EdgeModel:
    ends = _ends_of_parts(mechanisms, detectors)
    keys, first, edge_of_part = np.unique(
        _keys(ends, mechanisms.masks, detectors), return_index=True, return_inverse=True
    )
    counts = mechanisms.part_counts
    parts = np.full((len(counts), counts.max(initial=1)), NO_EDGE, np.int32)
    parts[np.arange(parts.shape[1]) < counts[:, None]] = edge_of_part
    _rejoin(parts, keys, edge_of_part[np.repeat(mechanisms.chances > 0, counts)])
    chances, parts = _merged(mechanisms.chances, parts, keys)
    return without_unused_edges(EdgeModel(detectors, ends[first], mechanisms.masks[first], chances, parts))


def without_unused_edges(model: EdgeModel) -> EdgeModel:
    used = np.zeros(len(model.ends), bool)
    used[model.parts[model.parts != NO_EDGE]] = True
    renumbered = np.append(np.cumsum(used) - 1, NO_EDGE).astype(np.int32)
    return model._replace(ends=model.ends[used], masks=model.masks[used], parts=renumbered[model.parts])


def _ends_of_parts(mechanisms: Mechanisms, boundary: int) -> Indices:
    ends = np.full((len(mechanisms.masks), 2), boundary, np.int32)
    ends[np.arange(2) < mechanisms.detector_counts[:, None]] = mechanisms.detectors
    return ends


def _keys(ends: Indices, masks: Indices, boundary: int) -> Indices:
    """A random 64-bit hash under which the key of a sum is the XOR of the keys."""
    rng = np.random.default_rng(0)
    of_observables = rng.integers(2**64, size=64, dtype=np.uint64)
    of_nodes = np.append(rng.integers(2**64, size=boundary, dtype=np.uint64), np.uint64(0))
    keys: Indices = of_nodes[ends[:, 0]] ^ of_nodes[ends[:, 1]]
    for bit in range(int(masks.max(initial=0)).bit_length()):
        keys[masks >> np.uint64(bit) & np.uint64(1) == 1] ^= of_observables[bit]
    return keys


def _rejoin(parts: Indices, keys: Indices, possible_edges: Indices) -> None:
    """Where two parts of a mechanism add up to one edge or to nothing, put that in their place.

    stim splits an edge near the boundary into two boundary edges whenever one noise channel has both.
    """
    possible = np.zeros(len(keys), bool)
    possible[possible_edges] = True
    for first, second in combinations(range(parts.shape[1]), 2):
        rows = np.flatnonzero((parts[:, first] != NO_EDGE) & (parts[:, second] != NO_EDGE))
        sums = keys[parts[rows, first]] ^ keys[parts[rows, second]]
        edges = np.searchsorted(keys, sums).clip(max=len(keys) - 1)
        found = (keys[edges] == sums) & possible[edges]
        parts[rows[found], first] = edges[found]
        parts[rows[sums == 0], first] = NO_EDGE
        parts[rows[found | (sums == 0)], second] = NO_EDGE
    parts[keys[parts] == 0] = NO_EDGE


def _merged(chances: Floats, parts: Indices, keys: Indices) -> tuple[Floats, Indices]:
    """One mechanism for each set of symptoms. It takes the fewest parts on offer, and of those the likeliest."""
    symptoms = np.bitwise_xor.reduce(np.append(keys, np.uint64(0))[parts], axis=1)
    order = np.lexsort((-chances, (parts != NO_EDGE).sum(axis=1), symptoms))
    order = order[(symptoms[order] != 0) & (chances[order] > 0)]
    starts = np.unique(symptoms[order], return_index=True)[1]
    if not len(order):
        return chances[order], parts[order]
    # An odd number of them must strike. 1 - 2p would round the smallest chances away, so those are added instead.
    odd = (1 - np.multiply.reduceat(1 - 2 * chances[order], starts)) / 2
    added = np.add.reduceat(chances[order], starts)
    return np.where(added < 1e-9, added, odd), -np.sort(-parts[order[starts]], axis=1)


def errors_of(model: EdgeModel) -> list[Error]:
    detectors = [tuple(end for end in ends if end != model.detectors) for ends in model.ends.tolist()]
    edges = list(zip(detectors, model.masks.tolist(), strict=True))
    mechanisms = zip(model.chances.tolist(), model.parts.tolist(), strict=True)
    return [(chance, [edges[edge] for edge in parts if edge != NO_EDGE]) for chance, parts in mechanisms]
