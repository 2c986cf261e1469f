"""The best of all candidates, place by place, as in Libra's synthesis.

Two corrections of a basis differ by cycles that share no detector, and each can be taken or left by itself. A pair of
corrections, one for each basis, is as likely as the ways in which their components pair into mechanisms: a component of
basis 0 has its lone odds, and a component of basis 1 those and a share for each partner that is taken.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool, add, new_pool
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned

_MOST_ROUNDS = 6
_LEAST_GAIN = 1.001
_NONE = -1


class Recombination(NamedTuple):
    taken: Flags
    """(components,): the correction."""
    correction: Indices
    """(2, components): the same, as a list for each basis."""
    lengths: Indices
    odds: Floats
    """(components,): of each, beside the correction of the other basis."""
    lone_odds: Floats
    link_odds: Floats
    """The shot's priors, which the caller fills in."""
    cycles: tuple[Pool, Pool]
    """For each basis, those by which the candidates differ from the correction."""
    owners: Indices
    """(nodes,): all `_NONE` between uses."""
    odd: Flags
    """(components,): all false between uses."""
    listed: Indices
    groups: Indices
    members: Indices


def new_recombination(graph: Hypergraph, members: int) -> Recombination:
    components = len(graph.components)
    entries = min(4096, 8 * members + members * len(graph.detectors) // 50)
    return Recombination(
        taken=np.zeros(components, bool),
        correction=np.zeros((2, components + 1), np.uint32),
        lengths=np.zeros(2, np.int64),
        odds=np.zeros(components),
        lone_odds=graph.priors.lone.copy(),
        link_odds=graph.priors.linked.copy(),
        cycles=(new_pool(entries, 16 * entries + components), new_pool(entries, 16 * entries + components)),
        owners=np.full(len(graph.detectors), _NONE, np.int32),
        odd=np.zeros(components, bool),
        listed=np.zeros(2 * components + 1, np.uint32),
        groups=np.zeros(components, np.int32),
        members=np.zeros(components, np.uint32),
    )


@called
def recombine(
    graph: Hypergraph,
    work: Recombination,
    candidates: tuple[Pool, Pool],
    start: tuple[Indices, Indices],
    improves: bool,
) -> None:
    """From a correction for each basis, it leaves that or a better one, and the cycles around it with their odds."""
    for component in range(unsigned(0), unsigned(len(work.odds))):
        work.odds[component] = work.lone_odds[component]
    for basis in range(2):
        for component in work.correction[basis, : work.lengths[basis]]:
            work.taken[component] = False
        work.lengths[basis] = 0
        _apply(graph, work, basis, start[basis])
    for round_ in range(_MOST_ROUNDS):
        for basis in range(2):
            work.cycles[basis].counts[:] = 0
            for candidate in candidates[basis].entries[: candidates[basis].counts[ENTRIES]]:
                components = candidates[basis].components[candidate.start : candidate.stop]
                _add_cycles(graph, work, basis, _difference(work, basis, components), int64(candidate.votes))
        _weigh(graph, work)
        if not improves or round_ + 1 == _MOST_ROUNDS or not _improve(graph, work):
            break


@inner
def _difference(work: Recombination, basis: int, components: Indices) -> int:
    """List the components that only one of these and the correction has, and return their count."""
    count = 0
    for component in components:
        work.odd[component] = True
        work.listed[count] = component
        count += not work.taken[component]
    for component in work.correction[basis, : work.lengths[basis]]:
        work.listed[count] = component
        count += not work.odd[component]
    for component in components:
        work.odd[component] = False
    return count


@called
def _apply(graph: Hypergraph, work: Recombination, basis: int, components: Indices) -> None:
    work.lengths[basis] = _difference(work, basis, components)
    for k in range(work.lengths[basis]):
        work.correction[basis, k] = work.listed[k]
    if not basis:
        _share(graph, work, components, 1.0)
    for component in components:
        work.taken[component] = not work.taken[component]


@inner
def _share(graph: Hypergraph, work: Recombination, components: Indices, direction: float) -> None:
    """Let their partners feel that these components of basis 0 are flipped; or, in the direction -1, flipped back."""
    for component in components:
        factor = (-direction if work.taken[component] else direction) / work.odds[component]
        for link in range(unsigned(graph.priors.starts[component]), unsigned(graph.priors.starts[component + 1])):
            work.odds[graph.priors.partners[link]] += factor * work.link_odds[link]


@inner
def _add_cycles(graph: Hypergraph, work: Recombination, basis: int, count: int, votes: int) -> None:
    """Group the listed components by the detectors that they share."""
    groups = work.groups
    for k in range(count):
        groups[k] = k
        for node in graph.component_nodes[
            graph.component_starts[work.listed[k]] : graph.component_starts[work.listed[k] + 1]
        ]:
            other = int64(work.owners[node])
            work.owners[node] = k
            while other != _NONE and other != k:  # the newest component is the root of its group
                groups[other], other = k, (int64(groups[other]) if groups[other] != other else _NONE)
    for k in range(count - 1, -1, -1):
        groups[k] = groups[groups[k]]
        free(graph, work, work.listed[k : k + 1])
    for root in range(count):
        if groups[root] == root:
            size = 0
            for k in range(root + 1):
                work.members[size] = work.listed[k]
                size += groups[k] == root
            add(graph, work.cycles[basis], work.members[:size], votes)


@inner
def _odds_of(work: Recombination, components: Indices) -> float:
    gained = lost = 1.0
    for component in components:
        odds = 100 * work.odds[component]  # near one, so that long products stay in range
        gained *= 100.0 if work.taken[component] else odds
        lost *= odds if work.taken[component] else 100.0
    ratio = gained / lost
    return min(max(ratio, 1e-100), 1e100) if ratio == ratio else 1e-100


@inner
def _weigh(graph: Hypergraph, work: Recombination) -> None:
    helpers, cycles = work.cycles
    for cycle in cycles.entries[: cycles.counts[ENTRIES]]:
        cycle.odds = cycle.best = _odds_of(work, cycles.components[cycle.start : cycle.stop])
        cycle.helped = cycle.unhelped = 0
        cycle.helper = _NONE
    for index in range(helpers.counts[ENTRIES]):
        helper = helpers.entries[index]
        components = helpers.components[helper.start : helper.stop]
        helper.odds = _odds_of(work, components) / _odds_of_partners(graph, work, components)
        _share(graph, work, components, 1.0)
        helper.odds *= _odds_of_partners(graph, work, components)
        for cycle in cycles.entries[: cycles.counts[ENTRIES]]:
            odds = _odds_of(work, cycles.components[cycle.start : cycle.stop])
            if abs(odds - cycle.odds) > 0.01 * cycle.odds:
                cycle.helped += helper.odds * odds / cycle.odds
                cycle.unhelped += helper.odds
                if helper.odds * odds > cycle.best:
                    cycle.best = helper.odds * odds
                    cycle.helper = index
        _share(graph, work, components, -1.0)


@inner
def _odds_of_partners(graph: Hypergraph, work: Recombination, components: Indices) -> float:
    """The product over those of their partners that the correction has."""
    product = 1.0
    for is_counting in (True, False):
        for component in components:
            for partner in graph.priors.partners[graph.priors.starts[component] : graph.priors.starts[component + 1]]:
                if work.taken[partner]:
                    product *= 100 * work.odds[partner] if is_counting and not work.odd[partner] else 1.0
                    work.odd[partner] = is_counting
    return product


@inner
def _improve(graph: Hypergraph, work: Recombination) -> bool:
    """Apply the cycles that gain, the best first, as long as they share no detector. False if there are none."""
    helpers = work.cycles[0]
    has_gained = False
    for helper in helpers.entries[: helpers.counts[ENTRIES]]:
        helper.best = helper.odds
        helper.helper = _NONE
    while True:
        basis, index, best = 0, _NONE, _LEAST_GAIN
        for own in range(2):
            for k in range(work.cycles[own].counts[ENTRIES]):
                if work.cycles[own].entries[k].best > best:
                    basis, index, best = own, k, work.cycles[own].entries[k].best
        if index == _NONE:
            break
        cycle = work.cycles[basis].entries[index]
        cycle.best = 0
        components = work.cycles[basis].components[cycle.start : cycle.stop]
        helper = helpers.entries[max(cycle.helper, 0)]
        helping = helpers.components[helper.start : helper.start if cycle.helper == _NONE else helper.stop]
        if owner_of(graph, work, components) == _NONE == owner_of(graph, work, helping):
            for own, flipped in ((basis, components), (0, helping)):
                claim(graph, work, flipped, int64(0))
                _apply(graph, work, own, flipped)
            has_gained = True
    if has_gained:
        work.owners[:] = _NONE
    return has_gained


@called
def faults_in(graph: Hypergraph, work: Recombination) -> int:
    """The mechanisms that make up the correction, if its components are paired greedily."""
    faults = work.lengths[0] + work.lengths[1]
    for component in work.correction[0, : work.lengths[0]]:
        for partner in graph.priors.partners[graph.priors.starts[component] : graph.priors.starts[component + 1]]:
            if work.taken[partner] and not work.odd[partner]:
                work.odd[partner] = True
                faults -= 1
                break
    for component in work.correction[1, : work.lengths[1]]:
        work.odd[component] = False
    return int64(faults)


@inner
def owner_of(graph: Hypergraph, work: Recombination, components: Indices) -> int:
    """Who has claimed one of their detectors; negative if nobody has."""
    for component in components:
        for node in graph.component_nodes[graph.component_starts[component] : graph.component_starts[component + 1]]:
            if work.owners[node] != _NONE:
                return int64(work.owners[node])
    return _NONE


@inner
def claim(graph: Hypergraph, work: Recombination, components: Indices, owner: int) -> None:
    for component in components:
        for node in graph.component_nodes[graph.component_starts[component] : graph.component_starts[component + 1]]:
            work.owners[node] = owner


@inner
def free(graph: Hypergraph, work: Recombination, components: Indices) -> None:
    claim(graph, work, components, int64(_NONE))
