"""Distinct sets of parts, stored end to end."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import inner, int64, unsigned

_ENTRY = np.dtype(
    [
        ("key", np.uint64),
        ("mask", np.uint64),
        ("odds", np.float64),  # of applying it, as a cycle
        ("helped", np.float64),  # summed odds of the other layer's cycles that bear on it, once it is applied
        ("unhelped", np.float64),  # the same, before
        ("best", np.float64),  # the odds of applying it with the best of those, or alone
        ("helper", np.int32),  # that one
        ("votes", np.int32),  # how often it was found
        ("start", np.int32),
        ("stop", np.int32),
    ]
)


class Pool(NamedTuple):
    entries: Array
    parts: Indices
    counts: Indices
    """Of the entries, and of their parts."""


def new_pool(entries: int, parts: int) -> Pool:
    return Pool(np.zeros(entries, _ENTRY), np.zeros(parts, np.uint32), np.zeros(2, np.int64))


@inner
def add(graph: Hypergraph, pool: Pool, parts: Indices, votes: int) -> None:
    """What finds no room is dropped."""
    key = mask = unsigned(0)
    for part in parts:
        key ^= graph.keys[part]
        mask ^= graph.masks[part]
    for known in pool.entries[: pool.counts[0]]:
        if known.key == key:
            known.votes += votes
            return
    start = int64(pool.counts[1])
    if pool.counts[0] == len(pool.entries) or start + len(parts) > len(pool.parts):
        return
    entry = pool.entries[pool.counts[0]]
    entry.key = key
    entry.mask = mask
    entry.votes = votes
    entry.start = start
    entry.stop = start + len(parts)
    for k, part in enumerate(parts):
        pool.parts[start + k] = part
    pool.counts[0] += 1
    pool.counts[1] += len(parts)
