"""Ordered statistics decoding (OSD) of one basis in one lane: elimination in order of the beliefs.

Only the detectors that those components touch get a bit, and a column meets only the pivots of its own cluster. So the
cost follows the defects, and not the circuit.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import LOWEST
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, nodes_of
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import (
    called,
    float32,
    inner,
    int64,
    leading_zeros,
    popcount,
    trailing_zeros,
    unsigned,
)
from toric_dist.support.sorting import sort_falling

_STEP, _CHUNK = (
    1.5,
    32,
)  # log odds that are sorted at once, and the columns that make it worth a scan. No result changes.
_DENSE = 0.2  # the share of ones in a matrix. Beliefs then say little, and two long cycles may add up to a short one.
_MOST_PAIRED = 512  # spares
_NONE = -1
_BITS, _SPARES, COLUMNS = range(3)


class Depth(NamedTuple):
    """OSD takes all components that cost less than the `floor`, and so many `columns`, before it may stop."""

    floor: float
    columns: float


class Osd(NamedTuple):
    """A `row` has a bit for each detector that is left over, and then, in odd words, one for each pivot used."""

    bits: Indices
    """(nodes,): each one's bit, or `_NONE`."""
    nodes: Indices
    """Of each bit."""
    rows: Indices
    """(bits + 2, words): the pivot row that begins at each bit; then the column at hand; then the shot."""
    pivots: Indices
    """(bits,): the component whose row begins there, or `_NONE`."""
    costs: Floats
    """(bits,): what flipping that component would add to the weight."""
    spares: Indices
    """Components that depend on earlier ones, so that each closes a cycle."""
    spare_starts: Indices
    cycles: Indices
    """The bits of those cycles, end to end."""
    listed: Indices
    rival: Indices
    ranked: Indices
    buckets: Indices
    keys: Floats
    counts: Indices
    """Of bits, of spares, and of all columns so far."""
    masks: Indices
    """(spares, 2): each cycle's bits again. It has rows only for a dense code."""


def new_osd(graph: Hypergraph) -> Osd:
    nodes = int(np.diff(graph.basis_nodes).max())
    components = len(graph.components)
    is_dense = nodes <= 128 and len(graph.component_nodes) >= _DENSE * nodes * components
    return Osd(
        bits=np.full(len(graph.detectors), _NONE, np.int32),
        nodes=np.zeros(nodes, np.int32),
        rows=np.zeros((nodes + 2, 2 * (nodes // 64 + 1)), np.uint64),
        pivots=np.zeros(nodes, np.int32),
        costs=np.zeros(nodes, np.float32),
        spares=np.zeros(components, np.int32),
        spare_starts=np.zeros(components + 1, np.int32),
        cycles=np.zeros((nodes if is_dense else 8) * components + nodes, np.int32),
        listed=np.zeros(components + 1, np.uint32),
        rival=np.zeros(components + 1, np.uint32),
        ranked=np.zeros(components, np.uint32),
        buckets=np.zeros(components + 1, np.int32),
        keys=np.zeros(components, np.float32),
        counts=np.zeros(3, np.int64),
        masks=np.zeros((_MOST_PAIRED * is_dense, 2), np.uint64),
    )


@called
def solve(
    graph: Hypergraph, defects: Floats, lane: int, fields: Floats, log_odds: Floats, basis: int, depth: Depth, work: Osd
) -> tuple[Indices, Indices]:
    """A light correction; and its cheapest neighbour of another class, or else itself again.

    `defects` is (nodes, lanes), and `fields` is (components, lanes) or has one column for all.
    """
    work.counts[_BITS] = work.counts[_SPARES] = 0
    for node in range(graph.basis_nodes[basis], graph.basis_nodes[basis + 1]):
        if defects[node, lane]:
            _give_bit(work, node)
    shot = work.rows[len(work.rows) - 1]
    shot[:] = 0
    for bit in range(work.counts[_BITS]):
        shot[2 * (bit >> 6)] |= _only(bit)
    ceiling, floor, step, wanted = math.inf, -depth.floor, _STEP, int64(depth.columns)
    stuck = _reduce(work, shot)
    while ceiling >= LOWEST and (ceiling == math.inf or wanted > 0 or stuck != _NONE):
        ranked = work.ranked[: _rank(graph, log_odds, work, basis, floor, ceiling)]
        for component in ranked:
            if ceiling < math.inf and wanted <= 0 and stuck == _NONE:
                break
            wanted -= 1
            if _eliminate(graph, work, component) == stuck != _NONE:
                stuck = _reduce(work, shot)
        step *= 1 + (len(ranked) < _CHUNK)
        ceiling, floor = floor, floor - step
    column = min(lane, fields.shape[1] - 1)
    for bit in range(work.counts[_BITS]):
        work.bits[work.nodes[bit]] = _NONE
        if work.pivots[bit] != _NONE:
            weight = _weight(fields[work.pivots[bit], column])
            work.costs[bit] = -weight if shot[2 * (bit >> 6) + 1] & _only(bit) else weight
    for spare in range(work.counts[_SPARES]):
        work.keys[spare] = _weight(fields[work.spares[spare], column])
    rival = _improve(graph, work)
    own = work.listed[: _list(work, work.listed)]
    if rival == _NONE:
        return own, own
    _flip(work, rival)
    return own, work.rival[: _list(work, work.rival)]


@inner
def _only(bit: int) -> int:
    return unsigned(1) << unsigned(bit & 63)


@inner
def _weight(odds: float) -> float:
    return max(-math.log(float32(odds)), float32(0.01))


@inner
def _give_bit(work: Osd, node: int) -> None:
    bit = work.counts[_BITS]
    work.counts[_BITS] += 1
    work.bits[node] = bit
    work.nodes[bit] = node
    work.pivots[bit] = _NONE
    if bit and not bit & 63:  # the rows grow by a word
        for row in range(bit):
            work.rows[row, bit >> 5] = work.rows[row, (bit >> 5) + 1] = 0


@inner
def _rank(graph: Hypergraph, log_odds: Floats, work: Osd, basis: int, floor: float, ceiling: float) -> int:
    count = 0
    for component in range(unsigned(graph.basis_components[basis]), unsigned(graph.basis_components[basis + 1])):
        work.listed[unsigned(count)] = component
        count += (log_odds[component] > float32(floor)) & (log_odds[component] <= float32(ceiling))
    if count:
        sort_falling(work.listed[:count], log_odds, work.buckets, work.ranked)
    return count


@inner
def _eliminate(graph: Hypergraph, work: Osd, component: int) -> int:
    """Returns the bit whose pivot it becomes, if any."""
    work.counts[COLUMNS] += 1
    column, nodes = work.rows[len(work.rows) - 2], nodes_of(graph, component)
    for node in nodes:
        if work.bits[node] == _NONE:
            _give_bit(work, int64(node))
    words = _words(work)
    for word in range(words):
        column[word] = 0
    for node in nodes:
        column[unsigned(2 * (work.bits[node] >> 6))] |= _only(work.bits[node])
    bit = _reduce(work, column)
    if bit == _NONE:
        _keep_cycle(work, component, column)
        return bit
    work.pivots[bit] = component
    column[2 * (bit >> 6) + 1] |= _only(bit)
    for word in range(words):
        work.rows[unsigned(bit), word] = column[word]
    return bit


@inner
def _words(work: Osd) -> int:
    return 2 * ((int64(work.counts[_BITS]) + 63) >> 6)


@inner
def _reduce(work: Osd, row: Indices) -> int:
    """Clear its detectors from the last down, which are the newest. Returns the first that has no pivot, if any."""
    words = _words(work)
    for place in range(words - 2, -1, -2):
        while row[unsigned(place)]:
            bit = 32 * place + 63 - int64(leading_zeros(row[unsigned(place)]))
            if work.pivots[unsigned(bit)] == _NONE:
                return bit
            for word in range(unsigned(0), unsigned(words)):
                row[word] ^= work.rows[unsigned(bit), word]
    return _NONE


@inner
def _keep_cycle(work: Osd, component: int, column: Indices) -> None:
    spare = work.counts[_SPARES]
    stop = int64(work.spare_starts[spare])
    if stop + work.counts[_BITS] > len(work.cycles):
        return
    for place in range(1, _words(work), 2):
        word = column[place]
        while word:
            work.cycles[unsigned(stop)] = 32 * (place - 1) + int64(trailing_zeros(word))
            stop += 1
            word &= word - unsigned(1)
    work.spares[spare] = component
    work.spare_starts[spare + 1] = stop
    work.counts[_SPARES] += 1


@inner
def _improve(graph: Hypergraph, work: Osd) -> int:
    """Take the spares' cycles that gain, and return the cheapest spare that would change the class, if any.

    `work.keys` has the cost of each spare's own component, negative once it is taken.
    """
    while True:
        rival, rival_cost, has_gained = int64(_NONE), float32(math.inf), False
        for spare in range(work.counts[_SPARES]):
            cost = work.keys[spare]
            bits = work.cycles[work.spare_starts[spare] : work.spare_starts[spare + 1]]
            for bit in bits:
                cost += work.costs[unsigned(bit)]
            if cost < -0.01:
                _flip(work, spare)
                has_gained = True
            elif cost < rival_cost and not has_gained:
                mask = graph.masks[work.spares[spare]]
                for bit in bits:
                    mask ^= graph.masks[unsigned(work.pivots[unsigned(bit)])]
                if mask:
                    rival, rival_cost = spare, cost
        if not (has_gained or (len(work.masks) and _flip_best_pair(work))):
            return rival


@called
def _flip_best_pair(work: Osd) -> bool:
    """OSD of order two; false if no pair of cycles gains. Counting bits rules nearly all pairs out."""
    spares = min(work.counts[_SPARES], len(work.masks))
    for spare in range(spares):
        work.masks[spare] = 0
        for bit in work.cycles[work.spare_starts[spare] : work.spare_starts[spare + 1]]:
            work.masks[spare, bit >> 6] |= _only(bit)
    low = high = unsigned(0)
    lightest, taken = float32(math.inf), float32(0)
    for bit in range(work.counts[_BITS]):
        if work.pivots[bit] != _NONE:
            lightest = min(lightest, abs(work.costs[bit]))
            if work.costs[bit] < 0:
                taken -= work.costs[bit]
                low, high = (low | _only(bit), high) if bit < 64 else (low, high | _only(bit))
    best, pair = taken - float32(0.01), (_NONE, _NONE)
    for one in range(spares):
        for other in range(one):
            words = low ^ work.masks[one, 0] ^ work.masks[other, 0], high ^ work.masks[one, 1] ^ work.masks[other, 1]
            weight = work.keys[one] + work.keys[other]
            if weight + lightest * float32(popcount(words[0]) + popcount(words[1])) < best:
                for bit in range(work.counts[_BITS]):
                    weight += abs(work.costs[bit]) if words[bit >> 6] & _only(bit) else float32(0)
                if weight < best:
                    best, pair = weight, (one, other)
    for spare in pair:
        if spare != _NONE:
            _flip(work, spare)
    return pair[0] != _NONE


@inner
def _flip(work: Osd, spare: int) -> None:
    work.keys[spare] = -work.keys[spare]
    for bit in work.cycles[work.spare_starts[spare] : work.spare_starts[spare + 1]]:
        work.costs[bit] = -work.costs[bit]


@inner
def _list(work: Osd, out: Indices) -> int:
    count = 0
    for bit in range(work.counts[_BITS]):
        out[count] = work.pivots[bit]
        count += (work.pivots[bit] != _NONE) & (work.costs[bit] < 0)
    for spare in range(work.counts[_SPARES]):
        out[count] = work.spares[spare]
        count += work.keys[spare] < 0
    return count
