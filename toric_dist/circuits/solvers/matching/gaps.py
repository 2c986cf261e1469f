"""The gap: how much heavier than a lightest correction the nearest other class is. For 32 shots at once.

An edge costs its weight, or minus its weight where the correction has it. The gap is then the cost of the cheapest
cycle that flips an observable. Here the cycle may be any walk that never turns straight back, which can only be
cheaper. Min-sum messages find the cheapest walk, unless it doubles back more often than their schedule does.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.solvers.matching.crossings import SINK, SOURCE, Crossings
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, unsigned
from toric_dist.support.lanes import aligned_lanes, greater, lesser, load, spread_whole, store, where_equal

STEPS_PER_NAT = 64
_FAR = 2**15 - 1


class Walks(NamedTuple):
    """The last axis of each array is the shots."""

    costs: Indices
    """(edges + 1,), which the caller fills."""
    arrivals: Indices
    """(slots,): the cheapest walk that arrives by each."""
    shortest: Indices
    """(1,)."""


def new_walks(crossings: Crossings, weights: Floats) -> Walks:
    walks = Walks._make(aligned_lanes((rows,), np.int16) for rows in (len(weights) + 1, len(crossings.slots), 1))
    walks.costs[:-1] = np.round(weights * STEPS_PER_NAT)[:, None]
    return walks


@stage
def sweep(crossings: Crossings, walks: Walks) -> None:
    starts = crossings.starts
    for slot in range(len(crossings.slots)):
        store(walks.arrivals, (unsigned(slot),), _FAR)
    for slot in range(starts[SOURCE], starts[SOURCE + 1]):
        store(walks.arrivals, (crossings.slots[slot].twin,), load(walks.costs, (crossings.slots[slot].edge,)))
    for turn in crossings.schedule:
        _pass_on(crossings, walks, unsigned(turn.first), unsigned(turn.told), unsigned(turn.stop))
    store(walks.shortest, (0,), _two_cheapest(walks, unsigned(starts[SINK]), unsigned(starts[SINK + 1]))[0])


@inner
def _two_cheapest(walks: Walks, first: int, stop: int) -> tuple[Any, Any]:
    best = second = spread_whole(_FAR)
    for slot in range(first, stop):
        arrival = load(walks.arrivals, (slot,))
        second = lesser(second, greater(best, arrival))
        best = lesser(best, arrival)
    return best, second


@inner
def _pass_on(crossings: Crossings, walks: Walks, first: int, told: int, stop: int) -> None:
    best, second = _two_cheapest(walks, first, stop)
    for slot in range(first, told):
        own = crossings.slots[slot]
        from_elsewhere = where_equal(load(walks.arrivals, (slot,)), best, second, best)
        store(walks.arrivals, (own.twin,), from_elsewhere + load(walks.costs, (own.edge,)))


@inner
def gap_in(walks: Walks, lane: int) -> float:
    return float32(walks.shortest[0, lane]) / float32(STEPS_PER_NAT)


@inner
def negate(walks: Walks, lane: int, edges: Indices) -> None:
    for edge in edges:
        walks.costs[unsigned(edge), lane] = -walks.costs[unsigned(edge), lane]


@inner
def shortest_cycle(crossings: Crossings, walks: Walks, lane: int, visited: Flags, out: Indices) -> int:
    """Write the edges of a lane's cheapest walk, kept from crossing itself. Returns their count; 0 for no cycle."""
    visited[:] = False
    state = int64(SINK)
    for length in range(len(out)):
        visited[state] = True
        best = -1
        for slot in range(int64(crossings.starts[state]), int64(crossings.starts[state + 1])):
            is_new = not visited[crossings.states[crossings.slots[slot].twin]]
            if is_new and (best < 0 or walks.arrivals[slot, lane] < walks.arrivals[best, lane]):
                best = slot
        if best < 0 or crossings.slots[best].edge == len(walks.costs) - 1:
            break
        out[length] = crossings.slots[best].edge
        state = int64(crossings.states[crossings.slots[best].twin])
        if state == SOURCE:
            return length + 1
    return 0


def lightest_crossing(crossings: Crossings, weights: Floats) -> float:
    """At most the weight of the lightest cycle that flips an observable."""
    walks = new_walks(crossings, weights)
    sweep(crossings.repeated(3), walks)
    return float(walks.shortest[0, 0]) / STEPS_PER_NAT
