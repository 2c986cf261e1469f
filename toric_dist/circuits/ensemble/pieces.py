"""The cycles that change the class, as pieces; and what the network sees of each of their parts."""

import math

from toric_dist.circuits.beliefs.parts import Beliefs
from toric_dist.circuits.candidates.proposals import SIGN, WEIGHT, scaled_log
from toric_dist.circuits.ensemble.splicing import Splice, claim, free, owner_of
from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.circuits.errors.parts import SETTLED
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, unsigned

_REACH = 9.0  # the highest cost of any piece but the first
_TEMPER = 0.8  # a cost overstates the log odds, since fewer of the rival's variants have been found
_FIELD_SHARE = 0.3  # of a weight. The fields stand for all of the other layer's corrections, and not only those found.
_OF_PIECE = 2
_OF_PART = _OF_PIECE + 10


@stage
def find_pieces(
    graph: Hypergraph, work: Splice, copies: int, pieces: Array, parts: Indices, features: Floats, used: int
) -> int:
    """Fill `pieces`, the cheapest first, and the rows of the others from `used` on. Returns the count of pieces."""
    cycles = work.cycles[1]
    entries = cycles.entries[: cycles.counts[0]]
    for cycle in entries:
        cycle.best = cycle.odds * (1 + cycle.helped) / (1 + cycle.unhelped)
    count = 0
    while count < len(pieces):
        best = -1
        for k, cycle in enumerate(entries):
            if cycle.mask and cycle.best > (entries[best].best if best >= 0 else 0):
                best = k
        if best < 0 or (count and entries[best].best < math.exp(-_REACH)):
            break
        cycle = entries[best]
        own = cycles.parts[cycle.start : cycle.stop]
        is_settled = False
        for part in own:
            is_settled |= graph.standings[part] == SETTLED
        if is_settled and used + len(own) <= len(parts):
            pieces[count].start = used
            used += len(own)
            pieces[count].stop = used
            _describe(graph, work, best, copies, pieces, count, parts, features)
            count += 1
        cycle.best = 0
    _find_sites(graph, work, pieces[:count], parts)
    return count


@inner
def _describe(
    graph: Hypergraph, work: Splice, index: int, copies: int, pieces: Array, count: int, parts: Indices, out: Floats
) -> None:
    """The correction's own variants count against a piece that touches them, as its rival's are pieces too."""
    cycles = work.cycles[1]
    cycle = cycles.entries[index]
    own = cycles.parts[cycle.start : cycle.stop]
    claim(graph, work, own, int64(0))
    variants = 0.0
    for other in cycles.entries[: cycles.counts[0]]:
        if not other.mask and owner_of(graph, work, cycles.parts[other.start : other.stop]) >= 0:
            variants += other.best
    free(graph, work, own)

    piece = pieces[count]
    piece.mask = cycle.mask
    piece.cost = -_TEMPER * math.log(cycle.best / (1 + variants))
    surplus = piece.cost + _TEMPER * math.log(cycle.odds)
    for k, part in enumerate(own):
        parts[piece.start + k] = part
        row = out[piece.start + k]
        row[:] = 0
        row[SIGN] = -1 if work.taken[part] else 1
        # The signed weights add up to the cost, so that a new network starts level with the control.
        row[WEIGHT] = -_TEMPER * math.log(work.odds[part]) + row[SIGN] * surplus / len(own)
        row[_OF_PIECE] = min(piece.cost, 20) / 4
        row[_OF_PIECE + 1] = min(piece.cost - pieces[0].cost, 10) / 4
        row[_OF_PIECE + 2] = count > 0
        row[_OF_PIECE + 3] = math.log1p(variants)
        row[_OF_PIECE + 4] = min(math.log1p(cycle.helped), 10) / 2
        row[_OF_PIECE + 5] = min(math.log1p(cycle.unhelped), 10) / 2
        row[_OF_PIECE + 6] = cycle.votes / copies
        row[_OF_PIECE + 7] = math.log(copies) / 2 - 1
        row[_OF_PIECE + 8] = 8 / len(own) - 1
        row[_OF_PIECE + 9] = scaled_log(work.odds[part])


@inner
def _find_sites(graph: Hypergraph, work: Splice, pieces: Array, parts: Indices) -> None:
    for index, piece in enumerate(pieces):
        site = owner_of(graph, work, parts[piece.start : piece.stop])
        piece.site = index if site < 0 else site
        claim(graph, work, parts[piece.start : piece.stop], int64(piece.site))
    for piece in pieces:
        free(graph, work, parts[piece.start : piece.stop])


@stage
def describe_parts(
    graph: Hypergraph, beliefs: Beliefs, work: Splice, first_lane: int, lanes: int, parts: Indices, features: Floats
) -> None:
    """Fill the columns that the beliefs of these lanes give, and blend their fields into the weights."""
    for k, part in enumerate(parts):
        out = features[k, _OF_PART:]
        lowest, highest = float32(math.inf), float32(-math.inf)
        for lane in range(first_lane, first_lane + lanes):
            belief = max(beliefs.log_odds[part, lane], float32(-16)) / 4
            lowest, highest = min(lowest, belief), max(highest, belief)
            out[0] += belief / lanes
            out[1] += (belief > 0) / lanes
            out[2] += beliefs.fields[part, lane] / lanes
        features[k, WEIGHT] = (1 - _FIELD_SHARE) * features[k, WEIGHT] - _FIELD_SHARE * math.log(out[2])
        out[2] = scaled_log(out[2])
        out[3] = lowest
        out[4] = highest
        out[5] = beliefs.log_odds[part, first_lane] / 8
        out[6] = scaled_log(beliefs.fields[part, first_lane])
        out[7] = min(scaled_log(beliefs.odds[part, first_lane]), 3)
        out[8] = scaled_log(graph.prior_odds[part])
        out[9] = scaled_log(beliefs.lone_odds[part, first_lane])
        _describe_neighbours(graph, beliefs, work, first_lane, part, out[10:])


@inner
def add_up_costs(pieces: Array, features: Floats) -> None:
    for piece in pieces:
        piece.cost = 0
        for row in features[piece.start : piece.stop]:
            piece.cost += row[SIGN] * row[WEIGHT]


@inner
def _describe_neighbours(graph: Hypergraph, beliefs: Beliefs, work: Splice, lane: int, part: int, out: Floats) -> None:
    """Of the parts that share a detector with this one, or a mechanism."""
    nodes = graph.part_nodes[graph.part_starts[part] : graph.part_starts[part + 1]]
    lit = taken = plausible = likely = field = partnered = float32(0)
    for node in nodes:
        lit += beliefs.defects[node, lane]
        for other in graph.node_parts[graph.node_starts[node] : graph.node_starts[node + 1]]:
            if unsigned(other) != unsigned(part):
                taken += work.taken[other]
                plausible += beliefs.log_odds[other, lane] > -4
                likely += min(beliefs.odds[other, lane], 1)
                field += min(beliefs.fields[other, lane], 1)
    for partner in graph.link_partners[graph.link_starts[part] : graph.link_starts[part + 1]]:
        partnered += work.taken[partner]
    out[0] = len(nodes) / 2 - 1.5
    out[1] = lit - 1
    out[2] = lit / len(nodes)
    out[3] = taken / len(nodes)
    out[4] = math.log1p(plausible / len(nodes))
    out[5] = scaled_log(likely)
    out[6] = scaled_log(field)
    out[7] = partnered
