"""A second opinion on a low-gap shot: the summed odds of the corrections around it, in either class.

Recombining favours the class that it starts from, and lets one component pair with two. Here both classes are explored
alike, best first, by the cycles that lie near the logical cycle; and a component of basis 0 pairs at most once.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import COMPONENTS, ENTRIES, Pool, add, new_pool
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, claim, owner_of
from toric_dist.circuits.solvers.weighing.proposals import SIGN, WEIGHT
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned

_MOST_GROUPS = 3
_EXPANSIONS = 8
_MOST_MOVES = 192
_SHARE = 0.6  # of the final log odds
_TEMPER = 0.75
_NONE = -1
_STATE = np.dtype(
    [
        ("key", np.uint64),
        ("log_odds", np.float64),
        ("parent", np.int32),
        ("move", np.int32),  # that leads here from the parent
        ("is_expanded", np.int64),
    ]
)


class Degeneracy(NamedTuple):
    moves: Pool
    """Cycles. Those that change the class are where the rival's exploration starts."""
    states: Array
    lists: Indices
    """(2, components): the components of the state that is being expanded, and of a neighbour."""
    present: Flags
    """(components,): all false between uses."""
    odds: Floats


def new_degeneracy(graph: Hypergraph) -> Degeneracy:
    components = len(graph.components)
    return Degeneracy(
        moves=new_pool(_MOST_MOVES, 64 * _MOST_MOVES),
        states=np.zeros((_EXPANSIONS + 1) * _MOST_MOVES + 1, _STATE),
        lists=np.zeros((2, components + 1), np.uint32),
        present=np.zeros(components, bool),
        odds=np.zeros(components),
    )


@called
def revise(
    graph: Hypergraph,
    work: Recombination,
    degeneracy: Degeneracy,
    close: float,
    logicals: Array,
    components: Indices,
    features: Floats,
) -> None:
    """Shift the costs and weights of the cheapest groups of cycles below `close`. A group shares its site and class."""
    groups = 0
    for index, first in enumerate(logicals):
        is_first = first.cost < close and groups < _MOST_GROUPS
        for earlier in logicals[:index]:
            is_first &= not _are_alike(earlier, first)
        if not is_first:
            continue
        groups += 1
        odds = _gather_moves(graph, work, degeneracy, logicals[index:], components)
        rival = _explore(graph, work, degeneracy, int64(1))
        found = rival - _explore(graph, work, degeneracy, int64(0))
        shift = _SHARE * (math.log(odds) - _TEMPER * found)
        for logical in logicals[index:]:
            if _are_alike(logical, first):
                logical.cost += shift
                for row in features[logical.start : logical.stop]:
                    row[WEIGHT] += row[SIGN] * shift / (logical.stop - logical.start)


@inner
def _are_alike(one: np.record, other: np.record) -> bool:
    return bool(one.site == other.site and one.mask == other.mask)


@inner
def _gather_moves(
    graph: Hypergraph, work: Recombination, degeneracy: Degeneracy, logicals: Array, components: Indices
) -> float:
    """The first logical cycle's group, and the cycles that touch it or its partners. Returns the group's odds."""
    degeneracy.moves.counts[:] = 0
    odds = 0.0
    for logical in logicals:
        if _are_alike(logical, logicals[0]):
            odds += math.exp(-logical.cost)
            add(graph, degeneracy.moves, components[logical.start : logical.stop], int64(0))
    own = degeneracy.moves.components[: degeneracy.moves.counts[COMPONENTS]]
    _claim_around(graph, work, own, int64(0))
    for cycles in work.cycles:
        for cycle in cycles.entries[: cycles.counts[ENTRIES]]:
            if not cycle.mask and owner_of(graph, work, cycles.components[cycle.start : cycle.stop]) >= 0:
                add(graph, degeneracy.moves, cycles.components[cycle.start : cycle.stop], int64(0))
    _claim_around(graph, work, own, int64(_NONE))
    return odds


@inner
def _claim_around(graph: Hypergraph, work: Recombination, components: Indices, owner: int) -> None:
    claim(graph, work, components, owner)
    for component in components:
        claim(
            graph,
            work,
            graph.priors.partners[graph.priors.starts[component] : graph.priors.starts[component + 1]],
            owner,
        )


@called
def _explore(graph: Hypergraph, work: Recombination, degeneracy: Degeneracy, of_rival: int) -> float:
    """The log of the summed odds of the states found. State 0 is the correction."""
    states = degeneracy.states
    states[0].key = states[0].is_expanded = 0
    states[0].parent = _NONE
    states[0].log_odds = _log_odds(
        graph, work, degeneracy, degeneracy.lists[0, : _list_state(work, degeneracy, int64(0))]
    )
    count = int64(1)
    for expansion in range(_EXPANSIONS + of_rival):
        best = _NONE
        for index in range(count):
            if not states[index].is_expanded and (best == _NONE or states[index].log_odds > states[best].log_odds):
                best = index
        if best != _NONE:
            count = _expand(graph, work, degeneracy, count, best, of_rival and not expansion)
    highest = -math.inf
    for state in states[of_rival:count]:
        highest = max(highest, state.log_odds)
    total = 0.0
    for state in states[of_rival:count]:
        total += math.exp(state.log_odds - highest)
    return highest + math.log(total)


@inner
def _expand(
    graph: Hypergraph, work: Recombination, degeneracy: Degeneracy, count: int, parent: int, changes_class: int
) -> int:
    """Add the new neighbours of a state. Returns the count of states."""
    states, moves = degeneracy.states, degeneracy.moves
    states[parent].is_expanded = 1
    own = degeneracy.lists[0, : _list_state(work, degeneracy, parent)]
    for number, move in enumerate(moves.entries[: moves.counts[ENTRIES]]):
        key = states[parent].key ^ move.key
        is_new = bool(move.mask) == bool(changes_class)
        for state in states[:count]:
            is_new &= state.key != key
        if is_new:
            size = _sum_of(own, moves.components[move.start : move.stop], degeneracy.present, degeneracy.lists[1])
            states[count].key = key
            states[count].log_odds = _log_odds(graph, work, degeneracy, degeneracy.lists[1, :size])
            states[count].parent = parent
            states[count].move = number
            states[count].is_expanded = 0
            count += 1
    return count


@inner
def _list_state(work: Recombination, degeneracy: Degeneracy, index: int) -> int:
    """Write its components to the first list, and return their count."""
    own = degeneracy.lists[0]
    size = _sum_of(
        work.correction[0, : work.lengths[0]], work.correction[1, : work.lengths[1]], degeneracy.present, own
    )
    while index:
        move = degeneracy.moves.entries[degeneracy.states[index].move]
        size = _sum_of(own[:size], degeneracy.moves.components[move.start : move.stop], degeneracy.present, own)
        index = int64(degeneracy.states[index].parent)
    return size


@inner
def _sum_of(first: Indices, second: Indices, odd: Flags, out: Indices) -> int:
    """Write the components that only one of the two has, and return their count. `out` may hold the first."""
    for components in (first, second):
        for component in components:
            odd[component] = not odd[component]
    count = 0
    for components in (first, second):
        for component in components:
            out[count] = component
            count += odd[component]
            odd[component] = False
    return count


@called
def log_odds_of_pair(
    graph: Hypergraph, work: Recombination, degeneracy: Degeneracy, first: Indices, second: Indices
) -> float:
    """Of a correction, given as its two bases."""
    return _log_odds(
        graph, work, degeneracy, degeneracy.lists[0, : _sum_of(first, second, degeneracy.present, degeneracy.lists[0])]
    )


@called
def _log_odds(graph: Hypergraph, work: Recombination, degeneracy: Degeneracy, components: Indices) -> float:
    """Each component of basis 1 picks a partner, or none. That is weighed by how likely it is that no two collide."""
    present, odds = degeneracy.present, degeneracy.odds
    for component in components:
        present[component] = True
        odds[component] = work.lone_odds[component]
    for component in components:
        for link in _links_upwards(graph, component):
            odds[graph.priors.partners[link]] += work.link_odds[link] / odds[component]
    total, product = 0.0, 1.0
    for component in components:
        unpicked, picked = 1.0, 0.0
        for link in _links_upwards(graph, component):
            if present[graph.priors.partners[link]]:
                probability = work.link_odds[link] / (odds[component] * odds[graph.priors.partners[link]])
                unpicked, picked = unpicked * (1 - probability), picked * (1 - probability) + unpicked * probability
        product *= odds[component] * max(unpicked + picked, 1e-9)
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    for component in components:
        present[component] = False
    return total + math.log(product)


@inner
def _links_upwards(graph: Hypergraph, component: int) -> range:
    """None for a component of basis 1."""
    return range(
        unsigned(graph.priors.starts[component]),
        unsigned(graph.priors.starts[component + (component < graph.basis_components[1])]),
    )
