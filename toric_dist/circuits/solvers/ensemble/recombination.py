"""The best of all candidates, place by place, as in Libra's synthesis.

A candidate differs from the correction by cycles that share no detector, and each can be taken or left by itself. The
cycles are kept from stage to stage, and follow the correction as it changes.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.correction import (
    NOBODY,
    VERSION,
    Correction,
    change,
    free,
    log_odds_of,
    toggle,
    toggle_and_weigh,
)
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of, nodes_of
from toric_dist.circuits.solvers.ensemble.pool import (
    ENTRIES,
    NO_ROOM,
    Pool,
    add,
    components_of,
    copy,
    new_pool,
    sum_of,
)
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import called, inner, int64

ROUNDING = 1e-3
_MOST_CYCLES = 1 << 13
_MOST_SWEEPS = 8  # where the odds are not exact, changes could go round in a circle


class Recombination(NamedTuple):
    cycles: Pool
    reach: float
    """The highest cost of one that is kept."""
    listed: Indices
    """A difference from the correction."""
    groups: Indices
    pieces: Indices
    starts: Indices
    """Its cycles, end to end."""
    piece_of: Indices
    """(components,): all `NOBODY` between uses."""
    joint: Indices


def new_recombination(graph: Hypergraph, reach: float) -> Recombination:
    room = len(graph.components) + 2
    return Recombination(
        cycles=new_pool(_MOST_CYCLES, 32 * _MOST_CYCLES + room),
        reach=reach,
        listed=np.zeros(room, np.uint32),
        groups=np.zeros(room, np.int32),
        pieces=np.zeros(room, np.uint32),
        starts=np.zeros(room, np.int32),
        piece_of=np.full(room, NOBODY, np.int32),
        joint=np.zeros(room, np.uint32),
    )


@called
def absorb(graph: Hypergraph, correction: Correction, work: Recombination, first: Indices, second: Indices) -> None:
    """Keep the cycles that make up the sum of these two.

    One of the observables' basis is also kept together with those of the other that make it likelier.
    """
    count = _split(graph, correction, work, work.listed[: sum_of(first, second, correction.odd, work.listed)])
    for piece in range(count):
        components = work.pieces[work.starts[piece] : work.starts[piece + 1]]
        log_odds = toggle_and_weigh(graph, correction, components)
        keep(graph, correction, work, components, log_odds)
        size = copy(components, work.joint, int64(0))
        work.groups[piece] = piece
        for component in components[: len(components) * (components[0] >= graph.basis_components[1])]:
            for link in links_of(graph, component):
                other = work.piece_of[graph.priors.partners[link]]
                if other != NOBODY and work.groups[other] != piece:
                    work.groups[other] = piece
                    helper = work.pieces[work.starts[other] : work.starts[other + 1]]
                    gain = toggle_and_weigh(graph, correction, helper)
                    if gain > ROUNDING:
                        log_odds, size = log_odds + gain, copy(helper, work.joint, size)
                    else:
                        toggle(correction, helper)
        toggle(correction, work.joint[:size])
        if size > len(components):
            keep(graph, correction, work, work.joint[:size], log_odds)
    for component in work.pieces[: work.starts[count]]:
        work.piece_of[component] = NOBODY


@called
def keep(graph: Hypergraph, correction: Correction, work: Recombination, cycle: Indices, log_odds: float) -> None:
    if log_odds > -work.reach:
        index = add(graph, work.cycles, cycle)
        if index != NO_ROOM:
            work.cycles.entries[index].log_odds = log_odds
            work.cycles.entries[index].version = correction.counts[VERSION]


@inner
def _split(graph: Hypergraph, correction: Correction, work: Recombination, listed: Indices) -> int:
    """Group the components by the detectors that they share. Returns the count of pieces."""
    groups, starts = work.groups, work.starts
    for k, component in enumerate(listed):
        groups[k] = k
        for node in nodes_of(graph, component):
            other = int64(correction.owners[node])
            correction.owners[node] = k
            while other != NOBODY and other != k:  # the newest component is the root of its group
                groups[other], other = k, (int64(groups[other]) if groups[other] != other else NOBODY)
    free(graph, correction, listed)
    count = 0
    for k in range(len(listed) - 1, -1, -1):
        if groups[k] == k:
            starts[count] = 0
            count += 1
        piece = count - 1 if groups[k] == k else work.piece_of[listed[groups[k]]]
        work.piece_of[listed[k]] = piece
        starts[piece] += 1
    for piece in range(count):
        starts[piece] += starts[piece - 1] if piece else 0
        groups[piece] = NOBODY
    starts[count] = len(listed)
    for component in listed:
        starts[work.piece_of[component]] -= 1
        work.pieces[starts[work.piece_of[component]]] = component
    return count


@called
def improve(graph: Hypergraph, correction: Correction, work: Recombination) -> float:
    """Apply cycles until none gains, and leave the odds of all up to date. Returns the log odds that were gained."""
    cycles, gained = work.cycles, 0.0
    for sweep in range(_MOST_SWEEPS, -1, -1):
        version, index = correction.counts[VERSION], int64(0)
        while index < cycles.counts[ENTRIES]:
            cycle = cycles.entries[index]
            if cycle.votes and cycle.version != correction.counts[VERSION]:
                cycle.log_odds = log_odds_of(graph, correction, components_of(cycles, index))
                cycle.version = correction.counts[VERSION]
            if cycle.votes and cycle.log_odds > ROUNDING and sweep:
                gained += cycle.log_odds
                _apply(graph, correction, work, index)
            index += 1
        if version == correction.counts[VERSION]:
            break
    return gained


@inner
def _apply(graph: Hypergraph, correction: Correction, work: Recombination, index: int) -> None:
    """The cycle becomes the way back. One that overlaps it gives way to those that lead to where it led."""
    cycles = work.cycles
    applied = components_of(cycles, index)
    change(graph, correction, applied)
    for component in applied:
        correction.odd[component] = True
    count, outdated = cycles.counts[ENTRIES], -correction.counts[VERSION]
    for other in range(count):
        overlaps = False
        for component in components_of(cycles, other):
            overlaps |= correction.odd[component]
        if overlaps and cycles.entries[other].votes and other != index:
            cycles.entries[other].votes, cycles.entries[other].version = 0, outdated
    for component in applied:
        correction.odd[component] = False
    for other in range(count):
        if cycles.entries[other].version == outdated:
            absorb(graph, correction, work, components_of(cycles, other), applied)
