"""From the cycles that change the class to logical cycles, each with the cost of its class at its site."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import SETTLED
from toric_dist.circuits.solvers.ensemble.correction import NOBODY, Correction, claim, free, owner_of
from toric_dist.circuits.solvers.ensemble.degeneracy import Degeneracy, explore, look_around
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, components_of
from toric_dist.circuits.solvers.ensemble.recombination import ROUNDING, Recombination, keep
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.circuits.solvers.weighing.proposals import LOGICAL, MOST_LOGICALS
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned

MOST_COMPONENTS = 1024
"""Of one shot's logical cycles."""
FOUND, USED = range(2)


class Rivals(NamedTuple):
    logicals: Array
    components: Indices
    """Theirs, in the observables' basis. The other basis has a correction either way."""
    counts: Indices
    """Of both."""
    waiting: Indices
    group: Indices


def new_rivals(work: Recombination) -> Rivals:
    waiting, group = (np.zeros(len(work.cycles.entries) + 1, np.int64) for _ in range(2))
    logicals, components = np.zeros(MOST_LOGICALS, LOGICAL), np.zeros(MOST_COMPONENTS, np.uint32)
    return Rivals(logicals, components, np.zeros(2, np.int64), waiting, group)


@called
def find_logicals(
    graph: Hypergraph, correction: Correction, work: Recombination, degeneracy: Degeneracy, tuning: Tuning, out: Rivals
) -> bool:
    """One for each group of cycles that have one class and share a detector.

    Returns whether another class turned out to have a likelier correction. That is then among the cycles.
    """
    cycles, waiting, is_overtaken = work.cycles, 0, False
    for index in range(cycles.counts[ENTRIES]):
        if cycles.entries[index].votes and cycles.entries[index].mask:
            out.waiting[waiting] = index
            waiting += _is_a_rival(graph, correction, components_of(cycles, index))
    out.counts[:] = 0
    while waiting and out.counts[FOUND] < MOST_LOGICALS:
        size, waiting = _take_group(graph, correction, work, tuning, out, waiting)
        group = out.group[:size]
        leader, components = cycles.entries[group[0]], components_of(cycles, group[0])
        if leader.log_odds < -tuning.close and out.counts[FOUND]:
            break
        log_odds = leader.log_odds
        if log_odds > -tuning.close and out.counts[FOUND] < tuning.rivals:
            look_around(graph, correction, cycles, group, degeneracy)
            own_sum, own_best, size = explore(graph, correction, cycles, group[:0], tuning, degeneracy)
            if size:
                keep(graph, correction, work, degeneracy.path[:size], own_best)
            log_odds, best, size = explore(graph, correction, cycles, group, tuning, degeneracy)
            log_odds, components = log_odds - own_sum, degeneracy.path[:size]
            keep(graph, correction, work, components, best)
            is_overtaken |= best > ROUNDING
        _write(graph, correction, leader, components, -tuning.temper * log_odds, out)
    _find_sites(graph, correction, out)
    return is_overtaken


@inner
def _is_a_rival(graph: Hypergraph, correction: Correction, components: Indices) -> bool:
    """Not if only a later window decides it; or if nothing in the shot speaks for it, since the floor counts those."""
    is_decided = is_favoured = False
    for component in components:
        is_decided |= graph.standings[component] == SETTLED and component >= graph.basis_components[1]
        is_favoured |= correction.taken[component] or correction.total[component] > graph.priors.total[component]
    return is_decided and is_favoured


@inner
def _take_group(
    graph: Hypergraph, correction: Correction, work: Recombination, tuning: Tuning, out: Rivals, waiting: int
) -> tuple[int, int]:
    """The likeliest waiting cycle, and then those like it. Returns their count, and that of the cycles left."""
    cycles, first = work.cycles, out.waiting[0]
    for index in out.waiting[:waiting]:
        first = index if cycles.entries[index].log_odds > cycles.entries[first].log_odds else first
    leader = cycles.entries[first]
    claim(graph, correction, components_of(cycles, first), int64(0))
    out.group[0], size, left = first, 1, 0
    for index in out.waiting[:waiting]:
        cycle = cycles.entries[index]
        if cycle.mask != leader.mask or owner_of(graph, correction, components_of(cycles, index)) == NOBODY:
            out.waiting[left] = index
            left += 1
        elif index != first and cycle.log_odds > leader.log_odds - tuning.depth:
            out.group[size] = index
            size += 1
    free(graph, correction, components_of(cycles, first))
    return size, left


@inner
def _write(
    graph: Hypergraph, correction: Correction, leader: np.record, components: Indices, cost: float, out: Rivals
) -> None:
    start = stop = out.counts[USED]
    if start + len(components) > MOST_COMPONENTS:
        return
    for component in components:
        out.components[stop] = component
        stop += component >= graph.basis_components[1]
    logical = out.logicals[out.counts[FOUND]]
    logical.mask, logical.cost, logical.members = leader.mask, cost, leader.votes
    logical.start, logical.stop = start, stop
    out.counts[FOUND] += 1
    out.counts[USED] = stop


@inner
def _find_sites(graph: Hypergraph, correction: Correction, out: Rivals) -> None:
    for index, logical in enumerate(out.logicals[: out.counts[FOUND]]):
        site = owner_of(graph, correction, out.components[logical.start : logical.stop])
        logical.site = index if site == NOBODY else site
        claim(graph, correction, out.components[logical.start : logical.stop], int64(logical.site))
    free(graph, correction, out.components[: out.counts[USED]])


@called
def verdict(rivals: Rivals) -> tuple[int, float]:
    """The change of class if each site takes its likeliest choice, and the probability that one of them is wrong."""
    logicals, change, failing = rivals.logicals[: rivals.counts[FOUND]], unsigned(0), 0.0
    for site in range(len(logicals)):
        best, others, mask = 1.0, 0.0, unsigned(0)
        for logical in logicals[site:]:
            if logical.site == site:
                odds = math.exp(min(-float(logical.cost), 100.0))
                others += min(odds, best)
                best, mask = (odds, logical.mask) if odds > best else (best, mask)
        change ^= mask
        failing += (1 - failing) * others / (best + others)
    return change, failing
