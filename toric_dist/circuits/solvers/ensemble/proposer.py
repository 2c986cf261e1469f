"""From shots to proposals, with a given number of members of the beliefs for each shot."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs, new_beliefs, noise_for, propagate, unpack
from toric_dist.circuits.solvers.ensemble.branching import (
    MOST_FOUND,
    ROUNDING,
    Branching,
    Limits,
    branch,
    fewest_possible,
    new_branching,
)
from toric_dist.circuits.solvers.ensemble.degeneracy import Degeneracy, new_degeneracy, revise
from toric_dist.circuits.solvers.ensemble.diagnostics import (
    DIAGNOSTIC,
    Surroundings,
    diagnose,
    measure_indecision,
    surroundings_of,
)
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.listed import Listed, listed_in, unmet_rivals
from toric_dist.circuits.solvers.ensemble.logicals import add_up_costs, describe_components, find_logicals
from toric_dist.circuits.solvers.ensemble.osd import Osd, new_osd, solve
from toric_dist.circuits.solvers.ensemble.pairing import Pairing, new_pairing, recombine_with_found
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool, new_pool
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, faults_in, new_recombination, recombine
from toric_dist.circuits.solvers.odds import link_odds, reset
from toric_dist.circuits.solvers.weighing.proposals import MOST_LOGICALS, Proposals
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import boolean, called, inner, int64, stage, unsigned
from toric_dist.support.lanes import LANES_32

_SHOTS_AT_ONCE = 256
_COMPONENTS_AT_ONCE = 1 << 12  # of all logical cycles in a block
_COMPONENTS_OF_A_SHOT = 1024
_MOST_CANDIDATES = 2048
_LIGHT_BUDGET = 20_000_000  # Tanner edges that branching may read for what might be a light error; some 10 ms
_RIVAL_BUDGET = 100_000
_RIVAL_REACH = 9.0
_SHORT = 3  # components


class Effort(NamedTuple):
    members: int
    """A divisor of the lanes, or a multiple."""
    rounds: int
    floor: float
    """The lowest log odds of a plausible component."""
    close: float = 0.0
    """The cost below which a logical cycle is worth counting its degenerate corrections."""
    distance: int = 0
    """That is to be kept, in faults: an error of fewer than half is always a candidate, and stands unless one
    correction is likelier."""


class _Scratch(NamedTuple):
    beliefs: Beliefs
    osd: Osd
    candidates: tuple[Pool, Pool]
    recombination: Recombination
    degeneracy: Degeneracy
    surroundings: Surroundings
    branching: Branching
    pairing: Pairing
    listed: Listed


class EnsembleProposer:
    """Holds scratch space, so it serves one thread at a time."""

    def __init__(self, graph: Hypergraph, efforts: list[Effort], listed: Listed | None = None) -> None:
        self._graph = graph
        self._noises = {effort.members: noise_for(effort.members) for effort in efforts}
        members = max(self._noises)
        entries = min(3 * members, _MOST_CANDIDATES) + MOST_FOUND
        room = len(graph.components) + entries * (8 + len(graph.detectors) // 8)
        pools = (new_pool(entries, room), new_pool(entries, room))
        self._scratch = _Scratch(
            new_beliefs(graph),
            new_osd(graph),
            pools,
            new_recombination(graph, members),
            new_degeneracy(graph),
            surroundings_of(graph),
            new_branching(graph),
            new_pairing(graph),
            listed or listed_in(graph),
        )

    def __call__(self, shots: Shots, chosen: Indices, effort: Effort) -> Iterator[tuple[Proposals, Array]]:
        """Blocks that together cover these shots, in order. Each has no margins yet, but a `DIAGNOSTIC` a shot."""
        graph, scratch = self._graph, self._scratch
        while len(chosen):
            out = self._blank(min(len(chosen), _SHOTS_AT_ONCE))
            signs = np.zeros(len(out.classes), DIAGNOSTIC)
            done, *sizes = _propose(graph, scratch, self._noises[effort.members], effort, shots, chosen, out, signs)
            yield out.trimmed(done, *sizes), signs[:done]
            chosen = chosen[done:]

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
    signs: Array,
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
        measure_indecision(graph, scratch.beliefs, scratch.surroundings)
        for first_lane in range(0, lanes * len(together), lanes):
            if has_changes:
                _take_priors(graph, scratch, first_lane)
            _correct(graph, scratch, noise, effort, first_lane, lanes)
            _branch(graph, scratch, effort, first_lane, signs[done])
            faults = signs[done].faults = faults_in(graph, scratch.recombination)
            # Under a shot's own priors, such as erasures, few faults need not be likely ones.
            is_plain = shots.changes.starts[chosen[done]] == shots.changes.stops[chosen[done]]
            out.stands[done] = 2 * faults < effort.distance * is_plain
            _keep_correction(graph, scratch.recombination, out, done)
            own_lanes = range(first_lane, first_lane + lanes)
            found_here = scratch.candidates[1]
            diagnose(
                graph, scratch.beliefs, scratch.recombination, found_here, scratch.surroundings, own_lanes, signs[done:]
            )
            signs[done].unmet_rivals = unmet_rivals(graph, scratch.recombination, scratch.listed)
            logicals = out.logicals[logical_count : logical_count + MOST_LOGICALS]
            room = out.edges[: component_count + _COMPONENTS_OF_A_SHOT]
            found = find_logicals(
                graph, scratch.recombination, effort.members, logicals, room, out.features, component_count
            )
            own = slice(component_count, logicals[found - 1].stop if found else component_count)
            describe_components(
                graph, scratch.beliefs, scratch.recombination, first_lane, lanes, out.edges[own], out.features[own]
            )
            add_up_costs(logicals[:found], out.features)
            if effort.members >= LANES_32:
                revise(
                    graph,
                    scratch.recombination,
                    scratch.degeneracy,
                    effort.close,
                    logicals[:found],
                    out.edges,
                    out.features,
                )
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
        scratch.recombination.lone_odds[component] = scratch.beliefs.priors.lone[component, lane]
    for link in range(unsigned(0), unsigned(len(graph.priors.linked))):
        scratch.recombination.link_odds[link] = link_odds(graph.priors, scratch.beliefs.priors, link, lane)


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
    others, own = scratch.candidates
    start = others.components[: others.entries[0].stop], own.components[: own.entries[0].stop]
    recombine(graph, scratch.recombination, scratch.candidates, start, boolean(True))


@inner
def _branch(graph: Hypergraph, scratch: _Scratch, effort: Effort, lane: int, signs: np.record) -> None:
    """Three searches, of which the first that finds anything is the last."""
    work, found = scratch.recombination, scratch.pairing.found
    correction = work.correction[1, : work.lengths[1]]
    signs.fewest = fewest_possible(graph, scratch.branching, correction)
    count, fewest, correctable = len(correction), math.ceil(signs.fewest - ROUNDING), (effort.distance - 1) // 2
    found.counts[:] = 0
    if fewest <= correctable < count:
        light_error = Limits(correctable, _LIGHT_BUDGET, math.inf)
        branch(graph, scratch.branching, correction, light_error, found)
    if not found.counts[ENTRIES] and 0 < effort.distance <= 2 * count + 1 and count <= _SHORT:
        close_rival = Limits(count + 1, _RIVAL_BUDGET, _RIVAL_REACH)
        branch(graph, scratch.branching, correction, close_rival, found)
    if not found.counts[ENTRIES] and effort.members >= LANES_32 and max(fewest, correctable + 1) < count:
        shorter = Limits(count - 1, effort.members * len(graph.node_components), math.inf)
        branch(graph, scratch.branching, correction, shorter, found)
    if found.counts[ENTRIES]:
        beliefs, candidates = scratch.beliefs, scratch.candidates
        recombine_with_found(
            graph, beliefs, scratch.osd, work, scratch.degeneracy, scratch.pairing, candidates, lane, effort.floor
        )
    signs.components = work.lengths[1]


@inner
def _keep_correction(graph: Hypergraph, work: Recombination, out: Proposals, shot: int) -> None:
    stop = out.starts[shot]
    for basis in range(2):
        for component in work.correction[basis, : work.lengths[basis]]:
            out.corrections[stop] = component
            out.classes[shot] ^= graph.masks[component]
            stop += 1
    out.starts[shot + 1] = stop
