"""The best of all candidates, place by place.

Two corrections of a layer differ by cycles that share no detector, and each can be taken or left by itself. A pair of
corrections, one for each layer, is as likely as the ways in which their parts pair into mechanisms: a part of layer 0
has its lone odds, and a part of layer 1 those and a share for each partner that is taken.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.ensemble.pool import Pool, add, new_pool
from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64, stage, unsigned

_MOST_ROUNDS = 6
_LEAST_GAIN = 1.001
_NONE = -1


class Splice(NamedTuple):
    taken: Flags
    """(parts,): the correction."""
    correction: Indices
    """(2, parts): the same, as a list for each layer."""
    lengths: Indices
    odds: Floats
    """(parts,): of each, beside the correction of the other layer. The caller fills in the lone odds."""
    cycles: tuple[Pool, Pool]
    """For each layer, those by which the candidates differ from the correction."""
    owners: Indices
    """(nodes,): all `_NONE` between uses."""
    odd: Flags
    """(parts,): all false between uses."""
    listed: Indices
    groups: Indices
    members: Indices


def new_splice(graph: Hypergraph, copies: int) -> Splice:
    parts = len(graph.parts)
    entries = min(4096, 8 * copies + copies * len(graph.detectors) // 50)
    return Splice(
        taken=np.zeros(parts, bool),
        correction=np.zeros((2, parts + 1), np.uint32),
        lengths=np.zeros(2, np.int64),
        odds=np.zeros(parts),
        cycles=(new_pool(entries, 16 * entries + parts), new_pool(entries, 16 * entries + parts)),
        owners=np.full(len(graph.detectors), _NONE, np.int32),
        odd=np.zeros(parts, bool),
        listed=np.zeros(2 * parts + 1, np.uint32),
        groups=np.zeros(parts, np.int32),
        members=np.zeros(parts, np.uint32),
    )


@stage
def splice(graph: Hypergraph, work: Splice, candidates: tuple[Pool, Pool]) -> None:
    """Leaves the correction, and the cycles around it with their odds."""
    for layer in range(2):
        for part in work.correction[layer, : work.lengths[layer]]:
            work.taken[part] = False
        work.lengths[layer] = 0
        first = candidates[layer].entries[0]
        _apply(graph, work, layer, candidates[layer].parts[first.start : first.stop])
    for round_ in range(_MOST_ROUNDS):
        for layer in range(2):
            work.cycles[layer].counts[:] = 0
            for candidate in candidates[layer].entries[: candidates[layer].counts[0]]:
                parts = candidates[layer].parts[candidate.start : candidate.stop]
                _add_cycles(graph, work, layer, _difference(work, layer, parts), int64(candidate.votes))
        _weigh(graph, work)
        if round_ + 1 == _MOST_ROUNDS or not _improve(graph, work):
            break


@inner
def _difference(work: Splice, layer: int, parts: Indices) -> int:
    """List the parts that only one of these and the correction has, and return their count."""
    count = 0
    for part in parts:
        work.odd[part] = True
        work.listed[count] = part
        count += not work.taken[part]
    for part in work.correction[layer, : work.lengths[layer]]:
        work.listed[count] = part
        count += not work.odd[part]
    for part in parts:
        work.odd[part] = False
    return count


@called
def _apply(graph: Hypergraph, work: Splice, layer: int, parts: Indices) -> None:
    work.lengths[layer] = _difference(work, layer, parts)
    for k in range(work.lengths[layer]):
        work.correction[layer, k] = work.listed[k]
    if not layer:
        _share(graph, work, parts, 1.0)
    for part in parts:
        work.taken[part] = not work.taken[part]


@inner
def _share(graph: Hypergraph, work: Splice, parts: Indices, direction: float) -> None:
    """Let their partners feel that these parts of layer 0 are flipped; or, in the direction -1, flipped back."""
    for part in parts:
        factor = (-direction if work.taken[part] else direction) / work.odds[part]
        for link in range(unsigned(graph.link_starts[part]), unsigned(graph.link_starts[part + 1])):
            work.odds[graph.link_partners[link]] += factor * graph.link_odds[link]


@inner
def _add_cycles(graph: Hypergraph, work: Splice, layer: int, count: int, votes: int) -> None:
    """Group the listed parts by the detectors that they share."""
    groups = work.groups
    for k in range(count):
        groups[k] = k
        for node in graph.part_nodes[graph.part_starts[work.listed[k]] : graph.part_starts[work.listed[k] + 1]]:
            other = int64(work.owners[node])
            work.owners[node] = k
            while other != _NONE and other != k:  # the newest part is the root of its group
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
            add(graph, work.cycles[layer], work.members[:size], votes)


@inner
def _odds_of(work: Splice, parts: Indices) -> float:
    gained = lost = 1.0
    for part in parts:
        odds = 100 * work.odds[part]  # near one, so that long products stay in range
        gained *= 100.0 if work.taken[part] else odds
        lost *= odds if work.taken[part] else 100.0
    ratio = gained / lost
    return min(max(ratio, 1e-100), 1e100) if ratio == ratio else 1e-100


@inner
def _weigh(graph: Hypergraph, work: Splice) -> None:
    helpers, cycles = work.cycles
    for cycle in cycles.entries[: cycles.counts[0]]:
        cycle.odds = cycle.best = _odds_of(work, cycles.parts[cycle.start : cycle.stop])
        cycle.helped = cycle.unhelped = 0
        cycle.helper = _NONE
    for index in range(helpers.counts[0]):
        helper = helpers.entries[index]
        parts = helpers.parts[helper.start : helper.stop]
        helper.odds = _odds_of(work, parts) / _odds_of_partners(graph, work, parts)
        _share(graph, work, parts, 1.0)
        helper.odds *= _odds_of_partners(graph, work, parts)
        for cycle in cycles.entries[: cycles.counts[0]]:
            odds = _odds_of(work, cycles.parts[cycle.start : cycle.stop])
            if abs(odds - cycle.odds) > 0.01 * cycle.odds:
                cycle.helped += helper.odds * odds / cycle.odds
                cycle.unhelped += helper.odds
                if helper.odds * odds > cycle.best:
                    cycle.best = helper.odds * odds
                    cycle.helper = index
        _share(graph, work, parts, -1.0)


@inner
def _odds_of_partners(graph: Hypergraph, work: Splice, parts: Indices) -> float:
    """The product over those of their partners that the correction has."""
    product = 1.0
    for is_counting in (True, False):
        for part in parts:
            for partner in graph.link_partners[graph.link_starts[part] : graph.link_starts[part + 1]]:
                if work.taken[partner]:
                    product *= 100 * work.odds[partner] if is_counting and not work.odd[partner] else 1.0
                    work.odd[partner] = is_counting
    return product


@inner
def _improve(graph: Hypergraph, work: Splice) -> bool:
    """Apply the cycles that gain, the best first, as long as they share no detector. False if there are none."""
    helpers = work.cycles[0]
    has_gained = False
    for helper in helpers.entries[: helpers.counts[0]]:
        helper.best = helper.odds
        helper.helper = _NONE
    while True:
        layer, index, best = 0, _NONE, _LEAST_GAIN
        for own in range(2):
            for k in range(work.cycles[own].counts[0]):
                if work.cycles[own].entries[k].best > best:
                    layer, index, best = own, k, work.cycles[own].entries[k].best
        if index == _NONE:
            break
        cycle = work.cycles[layer].entries[index]
        cycle.best = 0
        parts = work.cycles[layer].parts[cycle.start : cycle.stop]
        helper = helpers.entries[max(cycle.helper, 0)]
        helping = helpers.parts[helper.start : helper.start if cycle.helper == _NONE else helper.stop]
        if owner_of(graph, work, parts) == _NONE == owner_of(graph, work, helping):
            for own, flipped in ((layer, parts), (0, helping)):
                claim(graph, work, flipped, int64(0))
                _apply(graph, work, own, flipped)
            has_gained = True
    if has_gained:
        work.owners[:] = _NONE
    return has_gained


@inner
def owner_of(graph: Hypergraph, work: Splice, parts: Indices) -> int:
    """Who has claimed one of their detectors; negative if nobody has."""
    for part in parts:
        for node in graph.part_nodes[graph.part_starts[part] : graph.part_starts[part + 1]]:
            if work.owners[node] != _NONE:
                return int64(work.owners[node])
    return _NONE


@inner
def claim(graph: Hypergraph, work: Splice, parts: Indices, owner: int) -> None:
    for part in parts:
        for node in graph.part_nodes[graph.part_starts[part] : graph.part_starts[part + 1]]:
            work.owners[node] = owner


@inner
def free(graph: Hypergraph, work: Splice, parts: Indices) -> None:
    claim(graph, work, parts, int64(_NONE))
