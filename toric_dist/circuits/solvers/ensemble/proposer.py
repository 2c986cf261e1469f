"""From shots to proposals, with a given number of members of the beliefs for each shot."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import NEAR
from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs, new_beliefs, noise_for, propagate, unpack
from toric_dist.circuits.solvers.ensemble.census import Census, new_census, revise
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.logicals import add_up_costs, describe_components, find_logicals
from toric_dist.circuits.solvers.ensemble.osd import Osd, new_osd, solve
from toric_dist.circuits.solvers.ensemble.pool import Pool, new_pool
from toric_dist.circuits.solvers.ensemble.splicing import Splice, new_splice, splice
from toric_dist.circuits.solvers.odds import link_odds, reset
from toric_dist.circuits.solvers.weighing.proposals import MOST_LOGICALS, Proposals
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64, stage, unsigned
from toric_dist.support.lanes import LANES_32

_SHOTS_AT_ONCE = 256
_COMPONENTS_AT_ONCE = 1 << 12  # of all logical cycles in a block
_COMPONENTS_OF_A_SHOT = 1024
_MOST_CANDIDATES = 2048


class Effort(NamedTuple):
    members: int
    """A divisor of the lanes, or a multiple."""
    rounds: int
    floor: float
    """The lowest log odds of a plausible component."""
    trusts_consensus: bool = False
    """Whether a correction that many members found by themselves is so much the less of a surprise."""


class _Scratch(NamedTuple):
    beliefs: Beliefs
    osd: Osd
    candidates: tuple[Pool, Pool]
    splice: Splice
    census: Census


class Proposer:
    """Holds scratch space, so it serves one thread at a time. A block's `margins` are its shots' surprises."""

    def __init__(self, graph: Hypergraph, efforts: list[Effort]) -> None:
        self._graph = graph
        self._noises = {effort.members: noise_for(effort.members) for effort in efforts}
        members = max(self._noises)
        entries = min(3 * members, _MOST_CANDIDATES)
        room = len(graph.components) + entries * (8 + len(graph.detectors) // 8)
        pools = (new_pool(entries, room), new_pool(entries, room))
        self._scratch = _Scratch(
            new_beliefs(graph), new_osd(graph), pools, new_splice(graph, members), new_census(graph)
        )

    def __call__(self, shots: Shots, chosen: Indices, effort: Effort) -> Iterator[Proposals]:
        """Blocks that together cover these shots, in order."""
        graph, scratch = self._graph, self._scratch
        while len(chosen):
            out = self._blank(min(len(chosen), _SHOTS_AT_ONCE))
            counts = _propose(graph, scratch, self._noises[effort.members], effort, shots, chosen, out)
            yield out.trimmed(*counts)
            chosen = chosen[counts[0] :]

    def _blank(self, shots: int) -> Proposals:
        """Room for a full block, and then for the worst that one more set of lanes can add."""
        corrections = 64 * shots + LANES_32 * len(self._graph.components) + 1
        return Proposals.blank(shots, corrections, _COMPONENTS_AT_ONCE + LANES_32 * _COMPONENTS_OF_A_SHOT)


@stage
def _propose(
    graph: Hypergraph,
    scratch: _Scratch,
    noise: Floats,
    effort: Effort,
    shots: Shots,
    chosen: Indices,
    out: Proposals,
) -> tuple[int, int, int]:
    """Until `out` is full. Returns the counts of shots, of logical cycles and of their components."""
    lanes = min(effort.members, LANES_32)
    most_corrected = len(out.corrections) - LANES_32 * len(graph.components)
    has_changes = len(shots.changes.errors) > 0
    done = logical_count = component_count = int64(0)
    while done < len(out.classes) and component_count < _COMPONENTS_AT_ONCE and out.starts[done] < most_corrected:
        together = chosen[done : min(done + LANES_32 // lanes, len(out.classes))]
        for k, shot in enumerate(together):
            unpack(graph, shots, shot, scratch.beliefs, range(k * lanes, (k + 1) * lanes))
        propagate(graph, scratch.beliefs, noise, int64(0), effort.rounds)
        for first_lane in range(0, lanes * len(together), lanes):
            if has_changes:
                _take_priors(graph, scratch, first_lane)
            _correct(graph, scratch, noise, effort, first_lane, lanes)
            _keep_correction(graph, scratch.splice, out, done)
            out.margins[done] = _surprise(graph, scratch, first_lane, lanes)
            if effort.trusts_consensus:
                out.margins[done] /= _votes(graph, scratch)
            logicals = out.logicals[logical_count : logical_count + MOST_LOGICALS]
            room = out.edges[: component_count + _COMPONENTS_OF_A_SHOT]
            found = find_logicals(graph, scratch.splice, effort.members, logicals, room, out.features, component_count)
            own = slice(component_count, logicals[found - 1].stop if found else component_count)
            describe_components(
                graph, scratch.beliefs, scratch.splice, first_lane, lanes, out.edges[own], out.features[own]
            )
            add_up_costs(logicals[:found], out.features)
            if effort.members >= LANES_32:
                revise(graph, scratch.splice, scratch.census, logicals[:found], out.edges, out.features)
            for logical in logicals[:found]:
                logical.shot = done
                logical.site += logical_count
            logical_count += found
            component_count = own.stop
            done += 1
    if has_changes:
        reset(graph.priors, scratch.beliefs.priors)
        _take_priors(graph, scratch, int64(0))
    return done, logical_count, component_count


@called
def _take_priors(graph: Hypergraph, scratch: _Scratch, lane: int) -> None:
    for component in range(unsigned(0), unsigned(len(graph.components))):
        scratch.splice.lone_odds[component] = scratch.beliefs.priors.lone[component, lane]
    for link in range(unsigned(0), unsigned(len(graph.priors.linked))):
        scratch.splice.link_odds[link] = link_odds(graph.priors, scratch.beliefs.priors, link, lane)


@inner
def _correct(graph: Hypergraph, scratch: _Scratch, noise: Floats, effort: Effort, first_lane: int, lanes: int) -> None:
    for pool in scratch.candidates:
        pool.counts[:] = 0
    for batch in range(effort.members // lanes):
        if batch:  # the shot has all lanes to itself
            propagate(graph, scratch.beliefs, noise, batch, effort.rounds)
        for lane in range(first_lane, first_lane + lanes):
            for basis in range(2):
                solve(graph, scratch.beliefs, scratch.osd, basis, lane, effort.floor, scratch.candidates[basis])
    splice(graph, scratch.splice, scratch.candidates)


@inner
def _keep_correction(graph: Hypergraph, work: Splice, out: Proposals, shot: int) -> None:
    stop = out.starts[shot]
    for basis in range(2):
        for component in work.correction[basis, : work.lengths[basis]]:
            out.corrections[stop] = component
            out.classes[shot] ^= graph.masks[component]
            stop += 1
    out.starts[shot + 1] = stop


@inner
def _surprise(graph: Hypergraph, scratch: _Scratch, first_lane: int, lanes: int) -> float:
    """How little the beliefs expected the correction: minus the log probability of its components."""
    total = float32(0)
    for component in scratch.splice.correction[1, : scratch.splice.lengths[1]]:
        if graph.standings[component] <= NEAR:
            for lane in range(first_lane, first_lane + lanes):
                total += math.log1p(math.exp(-scratch.beliefs.log_odds[component, lane]))
    return total / lanes


@inner
def _votes(graph: Hypergraph, scratch: _Scratch) -> int:
    """How often the members found the correction; at least 1."""
    key = unsigned(0)
    for component in scratch.splice.correction[1, : scratch.splice.lengths[1]]:
        key ^= graph.keys[component]
    pool = scratch.candidates[1]
    for candidate in pool.entries[: pool.counts[0]]:
        if candidate.key == key:
            return int64(candidate.votes)
    return 1
