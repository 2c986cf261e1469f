"""Distinct sets of components, stored end to end."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.support.arrays import Array, Flags, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned, view

HASHED = [("key", np.uint64), ("slot", np.int64)]
"""The fields of a record that `slot_of` can find."""
_ENTRY = np.dtype(
    [
        *HASHED,
        ("mask", np.uint64),
        ("log_odds", np.float64),  # of applying it, as a cycle
        ("version", np.int32),  # of the correction for which that holds
        ("votes", np.int32),  # how often it was found; 0 once it is out of date
        ("start", np.int32),
        ("stop", np.int32),
    ]
)
ENTRIES, COMPONENTS = range(2)
NO_ROOM = -1


class Pool(NamedTuple):
    entries: Array
    slots: Indices
    components: Indices
    counts: Indices
    """Of the entries, and of their components. Setting them to 0 empties the pool."""


def new_pool(entries: int, components: int) -> Pool:
    return Pool(np.zeros(entries, _ENTRY), slots_for(entries), np.zeros(components, np.uint32), np.zeros(2, np.int64))


def slots_for(records: int) -> Indices:
    return np.zeros(4 << records.bit_length(), np.uint32)


@inner
def slot_of(slots: Indices, records: Array, key: int) -> tuple[int, bool]:
    """Where the key is or belongs, and whether it is there. A slot counts only if its record points back at it."""
    slot = int64(key & unsigned(len(slots) - 1))
    while slots[slot] < len(records) and records[slots[slot]].slot == slot:
        if records[slots[slot]].key == key:
            return slot, True
        slot = (slot + 1) & (len(slots) - 1)
    return slot, False


@called
def add(graph: Hypergraph, pool: Pool, components: Indices) -> int:
    """One more vote for this set. Returns its number, or `NO_ROOM`."""
    key = mask = unsigned(0)
    for component in components:
        key ^= graph.keys[component]
        mask ^= graph.masks[component]
    count, start = pool.counts[ENTRIES], pool.counts[COMPONENTS]
    slot, is_known = slot_of(pool.slots, pool.entries[:count], key)
    if is_known:
        pool.entries[pool.slots[slot]].votes += 1
        return int64(pool.slots[slot])
    if count == len(pool.entries) or start + len(components) > len(pool.components):
        return int64(NO_ROOM)
    pool.slots[slot] = count
    entry = pool.entries[count]
    entry.key, entry.slot, entry.mask, entry.votes = key, slot, mask, 1
    entry.start, entry.stop = start, copy(components, pool.components, start)
    pool.counts[ENTRIES] += 1
    pool.counts[COMPONENTS] = entry.stop
    return int64(count)


@view
def components_of(pool: Pool, index: int) -> Indices:
    return pool.components[pool.entries[index].start : pool.entries[index].stop]


@inner
def copy(components: Indices, out: Indices, start: int) -> int:
    """Returns where they end."""
    for component in components:
        out[unsigned(start)] = component
        start += 1
    return start


@called
def sum_of(first: Indices, second: Indices, odd: Flags, out: Indices) -> int:
    """Write the components that only one of the two has, and return their count. `out` may hold the first.

    `odd` is false for every component, before and after.
    """
    for components in (first, second):
        for component in components:
            odd[component] = not odd[component]
    count = 0
    for components in (first, second):
        for component in components:
            out[unsigned(count)] = component
            count += odd[component]
            odd[component] = False
    return count
