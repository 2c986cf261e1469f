"""From shots to proposals, with a given number of copies of the beliefs for each shot."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from toric_dist.circuits.beliefs.parts import Beliefs, new_beliefs, noise_for, propagate, unpack
from toric_dist.circuits.candidates.proposals import MOST_PIECES, Proposals
from toric_dist.circuits.ensemble.census import Census, new_census, revise
from toric_dist.circuits.ensemble.elimination import Elimination, new_elimination, solve
from toric_dist.circuits.ensemble.pieces import add_up_costs, describe_parts, find_pieces
from toric_dist.circuits.ensemble.pool import Pool, new_pool
from toric_dist.circuits.ensemble.splicing import Splice, new_splice, splice
from toric_dist.circuits.errors.evidence import Evidence
from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.circuits.errors.parts import NEAR
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import float32, inner, int64, stage, unsigned
from toric_dist.support.lanes import LANES_32

_SHOTS_AT_ONCE = 256
_PARTS_AT_ONCE = 1 << 12  # of all pieces in a block
_PARTS_OF_A_SHOT = 1024
_MOST_CANDIDATES = 2048


class Effort(NamedTuple):
    copies: int
    """A divisor of the lanes, or a multiple."""
    rounds: int
    floor: float
    """The lowest log odds of a plausible part."""


class _Scratch(NamedTuple):
    beliefs: Beliefs
    elimination: Elimination
    candidates: tuple[Pool, Pool]
    splice: Splice
    census: Census


class Proposer:
    """Holds scratch space, so it serves one thread at a time. A block's `margins` are its shots' surprises."""

    def __init__(self, graph: Hypergraph, efforts: list[Effort]) -> None:
        self._graph = graph
        self._noises = {effort.copies: noise_for(effort.copies) for effort in efforts}
        copies = max(self._noises)
        entries = min(3 * copies, _MOST_CANDIDATES)
        room = len(graph.parts) + entries * (8 + len(graph.detectors) // 8)
        pools = (new_pool(entries, room), new_pool(entries, room))
        self._scratch = _Scratch(
            new_beliefs(graph), new_elimination(graph), pools, new_splice(graph, copies), new_census(graph)
        )

    def __call__(self, evidence: Evidence, shots: Indices, effort: Effort) -> Iterator[Proposals]:
        """Blocks that together cover these shots, in order."""
        graph, scratch = self._graph, self._scratch
        while len(shots):
            out = self._blank(min(len(shots), _SHOTS_AT_ONCE))
            done, pieces, parts = _propose(graph, scratch, self._noises[effort.copies], effort, evidence, shots, out)
            scratch.beliefs.lone_odds[evidence.soft_parts] = graph.lone_odds[evidence.soft_parts, None]
            yield out.trimmed(done, pieces, parts)
            shots = shots[done:]

    def _blank(self, shots: int) -> Proposals:
        """Room for a full block, and then for the worst that one more set of lanes can add."""
        corrections = 64 * shots + LANES_32 * len(self._graph.parts) + 1
        return Proposals.blank(shots, corrections, _PARTS_AT_ONCE + LANES_32 * _PARTS_OF_A_SHOT)


@stage
def _propose(
    graph: Hypergraph,
    scratch: _Scratch,
    noise: Floats,
    effort: Effort,
    evidence: Evidence,
    shots: Indices,
    out: Proposals,
) -> tuple[int, int, int]:
    """Until `out` is full. Returns the counts of shots, of pieces and of their parts."""
    lanes = min(effort.copies, LANES_32)
    most_corrected = len(out.corrections) - LANES_32 * len(graph.parts)
    done = piece_count = part_count = int64(0)
    while done < len(out.classes) and part_count < _PARTS_AT_ONCE and out.starts[done] < most_corrected:
        together = shots[done : min(done + LANES_32 // lanes, len(out.classes))]
        for k, shot in enumerate(together):
            unpack(graph, evidence, shot, scratch.beliefs, range(k * lanes, (k + 1) * lanes))
        propagate(graph, scratch.beliefs, noise, int64(0), effort.rounds)
        for first_lane in range(0, lanes * len(together), lanes):
            _correct(graph, scratch, noise, effort, first_lane, lanes)
            _keep_correction(graph, scratch.splice, out, done)
            out.margins[done] = _surprise(graph, scratch, first_lane, lanes)
            pieces = out.pieces[piece_count : piece_count + MOST_PIECES]
            room = out.edges[: part_count + _PARTS_OF_A_SHOT]
            found = find_pieces(graph, scratch.splice, effort.copies, pieces, room, out.features, part_count)
            own = slice(part_count, pieces[found - 1].stop if found else part_count)
            describe_parts(graph, scratch.beliefs, scratch.splice, first_lane, lanes, out.edges[own], out.features[own])
            add_up_costs(pieces[:found], out.features)
            if effort.copies >= LANES_32:
                lone_odds = scratch.beliefs.lone_odds[:, first_lane]
                revise(graph, lone_odds, scratch.splice, scratch.census, pieces[:found], out.edges, out.features)
            for piece in pieces[:found]:
                piece.shot = done
                piece.site += piece_count
            piece_count += found
            part_count = own.stop
            done += 1
    return done, piece_count, part_count


@inner
def _correct(graph: Hypergraph, scratch: _Scratch, noise: Floats, effort: Effort, first_lane: int, lanes: int) -> None:
    for pool in scratch.candidates:
        pool.counts[:] = 0
    for batch in range(effort.copies // lanes):
        if batch:  # the shot has all lanes to itself
            propagate(graph, scratch.beliefs, noise, batch, effort.rounds)
        for lane in range(first_lane, first_lane + lanes):
            for layer in range(2):
                solve(graph, scratch.beliefs, scratch.elimination, layer, lane, effort.floor, scratch.candidates[layer])
    for part in range(unsigned(0), unsigned(len(graph.parts))):
        scratch.splice.odds[part] = scratch.beliefs.lone_odds[part, first_lane]
    splice(graph, scratch.splice, scratch.candidates)


@inner
def _keep_correction(graph: Hypergraph, work: Splice, out: Proposals, shot: int) -> None:
    out.starts[shot + 1] = out.starts[shot] + work.lengths[1]
    for k, part in enumerate(work.correction[1, : work.lengths[1]]):
        out.corrections[out.starts[shot] + k] = part
        out.classes[shot] ^= graph.masks[part]


@inner
def _surprise(graph: Hypergraph, scratch: _Scratch, first_lane: int, lanes: int) -> float:
    """How little the beliefs expected the correction: minus the log of the chances that they gave its parts."""
    total = float32(0)
    for part in scratch.splice.correction[1, : scratch.splice.lengths[1]]:
        if graph.standings[part] <= NEAR:
            for lane in range(first_lane, first_lane + lanes):
                total += math.log1p(math.exp(-scratch.beliefs.log_odds[part, lane]))
    return total / lanes
