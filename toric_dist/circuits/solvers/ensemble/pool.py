"""Distinct sets of components, stored end to end."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import inner, int64, unsigned

_ENTRY = np.dtype(
    [
        ("key", np.uint64),
        ("mask", np.uint64),
        ("odds", np.float64),  # of applying it, as a cycle
        ("helped", np.float64),  # summed odds of the other basis's cycles that bear on it, once it is applied
        ("unhelped", np.float64),  # the same, before
        ("best", np.float64),  # the odds of applying it with the best of those, or alone
        ("helper", np.int32),  # that one
        ("votes", np.int32),  # how often it was found
        ("start", np.int32),
        ("stop", np.int32),
    ]
)
ENTRIES, COMPONENTS = range(2)


class Pool(NamedTuple):
    entries: Array
    components: Indices
    counts: Indices
    """Of the entries, and of their components."""


def new_pool(entries: int, components: int) -> Pool:
    return Pool(np.zeros(entries, _ENTRY), np.zeros(components, np.uint32), np.zeros(2, np.int64))


@inner
def add(graph: Hypergraph, pool: Pool, components: Indices, votes: int) -> None:
    """What finds no room is dropped."""
    key = mask = unsigned(0)
    for component in components:
        key ^= graph.keys[component]
        mask ^= graph.masks[component]
    for known in pool.entries[: pool.counts[ENTRIES]]:
        if known.key == key:
            known.votes += votes
            return
    start = int64(pool.counts[COMPONENTS])
    if pool.counts[ENTRIES] == len(pool.entries) or start + len(components) > len(pool.components):
        return
    entry = pool.entries[pool.counts[ENTRIES]]
    entry.key = key
    entry.mask = mask
    entry.votes = votes
    entry.start = start
    entry.stop = start + len(components)
    for k, component in enumerate(components):
        pool.components[start + k] = component
    pool.counts[ENTRIES] += 1
    pool.counts[COMPONENTS] += len(components)
