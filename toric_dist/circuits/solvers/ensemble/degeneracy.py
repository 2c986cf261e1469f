"""The summed odds of the corrections around a logical cycle, in either class.

Both classes are explored alike, best first, by the cycles that lie near it: those that the members have found, and the
short cycles of the model.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.cycles import NONE, short_cycles
from toric_dist.circuits.solvers.ensemble.correction import (
    NOBODY,
    Correction,
    claim,
    log_odds_of,
    owner_of,
    toggle,
    whole,
)
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, HASHED, Pool, components_of, slot_of, slots_for, sum_of
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned, view

_MOST_STATES = 2047
_ROOT = -1
_STATE = np.dtype(
    [
        *HASHED,
        ("log_odds", np.float64),
        ("parent", np.int32),
        ("move", np.int32),  # that leads here from the parent: a cycle that was found, or -1 minus a short one
        ("is_expanded", np.int64),
    ]
)
_STATES, _MOVES, _NEAR = range(3)


class ShortCycles(NamedTuple):
    cycles: Indices
    """(cycles, 4). A triangle repeats its third component."""
    starts: Indices
    through: Indices
    """Component v is in the cycles `through[starts[v] : starts[v + 1]]`."""


def short_cycles_in(graph: Hypergraph, model: ComponentModel, most_pairs: float = 5e6) -> ShortCycles:
    cycles = short_cycles(model, most_pairs)
    numbered = np.argsort(graph.components)[np.where(cycles == NONE, cycles[:, 2:3], cycles)]
    owners, places = np.nonzero(cycles != NONE)
    entries = np.ones(len(owners), bool), (numbered[owners, places], owners)
    through = scipy.sparse.csr_array(entries, (len(graph.components), len(cycles) + 1))
    return ShortCycles._make(own.astype(np.uint32) for own in (numbered, through.indptr, through.indices))


class Degeneracy(NamedTuple):
    short: ShortCycles
    states: Array
    slots: Indices
    moves: Indices
    """The cycles that were found, lie near and keep the class."""
    near: Indices
    """The components of the correction that lie near."""
    path: Indices
    """Those by which a state differs from the correction."""
    counts: Indices
    """Of the states, of the moves, and of the near components."""


def new_degeneracy(graph: Hypergraph, short: ShortCycles, cycles: Pool) -> Degeneracy:
    near, path = (np.zeros(len(graph.components) + 1, np.uint32) for _ in range(2))
    states, moves = np.zeros(_MOST_STATES, _STATE), np.zeros(len(cycles.entries) + 1, np.int64)
    return Degeneracy(short, states, slots_for(_MOST_STATES), moves, near, path, np.zeros(3, np.int64))


@called
def look_around(graph: Hypergraph, correction: Correction, cycles: Pool, group: Indices, work: Degeneracy) -> None:
    """List what shares a detector with a group of logical cycles, or with a partner of one of their components."""
    _claim_around(graph, correction, cycles, group, int64(0))
    work.counts[:] = 0
    for index in range(cycles.counts[ENTRIES]):
        cycle = cycles.entries[index]
        if cycle.votes and not cycle.mask and owner_of(graph, correction, components_of(cycles, index)) != NOBODY:
            work.moves[work.counts[_MOVES]] = index
            work.counts[_MOVES] += 1
    components = whole(correction)
    for place, component in enumerate(components):
        work.near[work.counts[_NEAR]] = component
        work.counts[_NEAR] += owner_of(graph, correction, components[place : place + 1]) != NOBODY
    _claim_around(graph, correction, cycles, group, int64(NOBODY))


@called
def _claim_around(graph: Hypergraph, correction: Correction, cycles: Pool, group: Indices, owner: int) -> None:
    starts = graph.priors.starts
    for index in group:
        claim(graph, correction, components_of(cycles, index), owner)
    for component in components_of(cycles, group[0]):
        claim(graph, correction, graph.priors.partners[starts[component] : starts[component + 1]], owner)


@called
def explore(
    graph: Hypergraph, correction: Correction, cycles: Pool, starts: Indices, tuning: Tuning, work: Degeneracy
) -> tuple[float, float, int]:
    """From these cycles, or without any from the correction itself.

    Returns the logarithms of the summed odds and of the highest, and the length of that state's `path`.
    """
    states = work.states
    work.counts[_STATES] = 0
    for index in starts:
        _add_state(work, cycles.entries[index].key, cycles.entries[index].log_odds, int64(_ROOT), index)
    if not len(starts):
        _add_state(work, unsigned(0), 0.0, int64(_ROOT), int64(len(cycles.entries)))
    best = 0
    for left in range(int(tuning.expansions), -1, -1):
        chosen = _ROOT
        for index in range(work.counts[_STATES]):
            log_odds = states[index].log_odds
            best = index if log_odds > states[best].log_odds else best
            if not states[index].is_expanded and (chosen == _ROOT or log_odds > states[chosen].log_odds):
                chosen = index
        least = states[best].log_odds - tuning.depth
        if not left or chosen == _ROOT or states[chosen].log_odds < least:
            break
        _expand(graph, correction, cycles, work, chosen, least)
    total, highest = 0.0, states[best].log_odds
    for state in states[: work.counts[_STATES]]:
        total += math.exp(state.log_odds - highest)
    return highest + math.log(total), highest, _trace(correction, cycles, work, best)


@inner
def _expand(
    graph: Hypergraph, correction: Correction, cycles: Pool, work: Degeneracy, parent: int, least: float
) -> None:
    work.states[parent].is_expanded = 1
    path, short = work.path[: _trace(correction, cycles, work, parent)], work.short
    toggle(correction, path)
    for move in work.moves[: work.counts[_MOVES]]:
        components, taken = components_of(cycles, move), 0
        for component in components:
            taken += correction.taken[component]
        if 3 * taken >= len(components):
            _try(graph, correction, cycles, work, parent, move, least)
    for components in (work.near[: work.counts[_NEAR]], path):
        for component in components:
            if correction.taken[component]:
                for cycle in short.through[short.starts[component] : short.starts[component + 1]]:
                    taken = 0
                    for place in range(4):
                        taken += correction.taken[short.cycles[cycle, place]]
                    if taken > 1 or short.cycles[cycle, 2] == short.cycles[cycle, 3]:
                        _try(graph, correction, cycles, work, parent, -1 - int64(cycle), least)
    toggle(correction, path)


@called
def _try(
    graph: Hypergraph, correction: Correction, cycles: Pool, work: Degeneracy, parent: int, move: int, least: float
) -> None:
    components, key = _components(cycles, work, move), work.states[parent].key
    for component in components:
        key ^= graph.keys[component]
    if not slot_of(work.slots, work.states[: work.counts[_STATES]], key)[1]:
        log_odds = work.states[parent].log_odds + log_odds_of(graph, correction, components)
        if log_odds > least:
            _add_state(work, key, log_odds, parent, move)


@called
def _add_state(work: Degeneracy, key: int, log_odds: float, parent: int, move: int) -> None:
    count = work.counts[_STATES]
    if count < _MOST_STATES:
        state = work.states[count]
        state.slot = slot_of(work.slots, work.states[:count], key)[0]
        state.key, state.log_odds, state.parent, state.move, state.is_expanded = key, log_odds, parent, move, 0
        work.slots[state.slot] = count
        work.counts[_STATES] += 1


@view
def _components(cycles: Pool, work: Degeneracy, move: int) -> Indices:
    if move >= 0:
        return components_of(cycles, move)
    cycle: Indices = work.short.cycles[-1 - move]
    return cycle[: 4 - (cycle[2] == cycle[3])]


@called
def _trace(correction: Correction, cycles: Pool, work: Degeneracy, state: int) -> int:
    """Write its `path`, and return the length."""
    size = int64(0)
    while state != _ROOT and work.states[state].key:
        move = _components(cycles, work, int64(work.states[state].move))
        size = sum_of(work.path[:size], move, correction.odd, work.path)
        state = int64(work.states[state].parent)
    return size
