"""A second opinion on a close call: the summed odds of the corrections around it, in either class.

Splicing favours the class that it starts from, and lets one part pair with two. Here both classes are explored alike,
best first, by the cycles that lie near the piece; and a part of layer 0 pairs at most once.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.candidates.proposals import SIGN, WEIGHT
from toric_dist.circuits.ensemble.pool import Pool, add, new_pool
from toric_dist.circuits.ensemble.splicing import Splice, claim, owner_of
from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64, stage, unsigned

_CLOSE = 5.0  # the highest cost that is worth it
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


class Census(NamedTuple):
    moves: Pool
    """Cycles. Those that change the class are where the rival's exploration starts."""
    states: Array
    lists: Indices
    """(2, parts): the parts of the state that is being expanded, and of a neighbour."""
    present: Flags
    """(parts,): all false between uses."""
    odds: Floats


def new_census(graph: Hypergraph) -> Census:
    parts = len(graph.parts)
    return Census(
        moves=new_pool(_MOST_MOVES, 64 * _MOST_MOVES),
        states=np.zeros((_EXPANSIONS + 1) * _MOST_MOVES + 1, _STATE),
        lists=np.zeros((2, parts + 1), np.uint32),
        present=np.zeros(parts, bool),
        odds=np.zeros(parts),
    )


@stage
def revise(
    graph: Hypergraph, lone_odds: Floats, work: Splice, census: Census, pieces: Array, parts: Indices, features: Floats
) -> None:
    """Shift the costs and weights of the closest groups of pieces. A group shares its site and its class."""
    groups = 0
    for index, first in enumerate(pieces):
        is_first = first.cost < _CLOSE and groups < _MOST_GROUPS
        for earlier in pieces[:index]:
            is_first &= not _are_alike(earlier, first)
        if not is_first:
            continue
        groups += 1
        odds = _gather_moves(graph, work, census, pieces[index:], parts)
        rival = _explore(graph, lone_odds, work, census, int64(1))
        found = rival - _explore(graph, lone_odds, work, census, int64(0))
        shift = _SHARE * (math.log(odds) - _TEMPER * found)
        for piece in pieces[index:]:
            if _are_alike(piece, first):
                piece.cost += shift
                for row in features[piece.start : piece.stop]:
                    row[WEIGHT] += row[SIGN] * shift / (piece.stop - piece.start)


@inner
def _are_alike(one: np.record, other: np.record) -> bool:
    return bool(one.site == other.site and one.mask == other.mask)


@inner
def _gather_moves(graph: Hypergraph, work: Splice, census: Census, pieces: Array, parts: Indices) -> float:
    """The first piece's group, and the cycles that touch it or its partners. Returns the group's odds."""
    census.moves.counts[:] = 0
    odds = 0.0
    for piece in pieces:
        if _are_alike(piece, pieces[0]):
            odds += math.exp(-piece.cost)
            add(graph, census.moves, parts[piece.start : piece.stop], int64(0))
    own = census.moves.parts[: census.moves.counts[1]]
    _claim_around(graph, work, own, int64(0))
    for cycles in work.cycles:
        for cycle in cycles.entries[: cycles.counts[0]]:
            if not cycle.mask and owner_of(graph, work, cycles.parts[cycle.start : cycle.stop]) >= 0:
                add(graph, census.moves, cycles.parts[cycle.start : cycle.stop], int64(0))
    _claim_around(graph, work, own, int64(_NONE))
    return odds


@inner
def _claim_around(graph: Hypergraph, work: Splice, parts: Indices, owner: int) -> None:
    claim(graph, work, parts, owner)
    for part in parts:
        claim(graph, work, graph.link_partners[graph.link_starts[part] : graph.link_starts[part + 1]], owner)


@called
def _explore(graph: Hypergraph, lone_odds: Floats, work: Splice, census: Census, of_rival: int) -> float:
    """The log of the summed odds of the states found. State 0 is the correction."""
    states = census.states
    states[0].key = states[0].is_expanded = 0
    states[0].parent = _NONE
    states[0].log_odds = _log_odds(graph, lone_odds, census, census.lists[0, : _list_state(work, census, int64(0))])
    count = int64(1)
    for expansion in range(_EXPANSIONS + of_rival):
        best = _NONE
        for index in range(count):
            if not states[index].is_expanded and (best == _NONE or states[index].log_odds > states[best].log_odds):
                best = index
        if best != _NONE:
            count = _expand(graph, lone_odds, work, census, count, best, of_rival and not expansion)
    highest = -math.inf
    for state in states[of_rival:count]:
        highest = max(highest, state.log_odds)
    total = 0.0
    for state in states[of_rival:count]:
        total += math.exp(state.log_odds - highest)
    return highest + math.log(total)


@inner
def _expand(
    graph: Hypergraph, lone_odds: Floats, work: Splice, census: Census, count: int, parent: int, changes_class: int
) -> int:
    """Add the new neighbours of a state. Returns the count of states."""
    states, moves = census.states, census.moves
    states[parent].is_expanded = 1
    own = census.lists[0, : _list_state(work, census, parent)]
    for number, move in enumerate(moves.entries[: moves.counts[0]]):
        key = states[parent].key ^ move.key
        is_new = bool(move.mask) == bool(changes_class)
        for state in states[:count]:
            is_new &= state.key != key
        if is_new:
            size = _sum_of(own, moves.parts[move.start : move.stop], census.present, census.lists[1])
            states[count].key = key
            states[count].log_odds = _log_odds(graph, lone_odds, census, census.lists[1, :size])
            states[count].parent = parent
            states[count].move = number
            states[count].is_expanded = 0
            count += 1
    return count


@inner
def _list_state(work: Splice, census: Census, index: int) -> int:
    """Write its parts to the first list, and return their count."""
    own = census.lists[0]
    size = _sum_of(work.correction[0, : work.lengths[0]], work.correction[1, : work.lengths[1]], census.present, own)
    while index:
        move = census.moves.entries[census.states[index].move]
        size = _sum_of(own[:size], census.moves.parts[move.start : move.stop], census.present, own)
        index = int64(census.states[index].parent)
    return size


@inner
def _sum_of(first: Indices, second: Indices, odd: Flags, out: Indices) -> int:
    """Write the parts that only one of the two has, and return their count. `out` may hold the first."""
    for parts in (first, second):
        for part in parts:
            odd[part] = not odd[part]
    count = 0
    for parts in (first, second):
        for part in parts:
            out[count] = part
            count += odd[part]
            odd[part] = False
    return count


@called
def _log_odds(graph: Hypergraph, lone_odds: Floats, census: Census, parts: Indices) -> float:
    """Each part of layer 1 picks a partner, or none. The picks are weighed by the chance that no two collide."""
    present, odds = census.present, census.odds
    for part in parts:
        present[part] = True
        odds[part] = lone_odds[part]
    for part in parts:
        for link in _links_upwards(graph, part):
            odds[graph.link_partners[link]] += graph.link_odds[link] / odds[part]
    total, product = 0.0, 1.0
    for part in parts:
        unpicked, picked = 1.0, 0.0
        for link in _links_upwards(graph, part):
            if present[graph.link_partners[link]]:
                chance = graph.link_odds[link] / (odds[part] * odds[graph.link_partners[link]])
                unpicked, picked = unpicked * (1 - chance), picked * (1 - chance) + unpicked * chance
        product *= odds[part] * max(unpicked + picked, 1e-9)
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    for part in parts:
        present[part] = False
    return total + math.log(product)


@inner
def _links_upwards(graph: Hypergraph, part: int) -> range:
    """None for a part of layer 1."""
    return range(unsigned(graph.link_starts[part]), unsigned(graph.link_starts[part + (part < graph.layer_parts[1])]))
