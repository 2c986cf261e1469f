"""From shots to proposals. Sixteen shots share a first look, and each is then searched by itself."""

from collections.abc import Iterator

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.ensemble.beliefs import (
    HISTORY,
    conclude,
    forget,
    measure_indecision,
    propagate,
    unpack,
)
from toric_dist.circuits.solvers.ensemble.correction import mask_of, whole
from toric_dist.circuits.solvers.ensemble.diagnostics import DIAGNOSTIC
from toric_dist.circuits.solvers.ensemble.features import describe
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.logicals import FOUND, MOST_COMPONENTS, USED
from toric_dist.circuits.solvers.ensemble.pool import copy
from toric_dist.circuits.solvers.ensemble.search import Scratch, Strategy, new_scratch, search
from toric_dist.circuits.solvers.odds import link_odds, reset
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Array
from toric_dist.support.compiled import called, inner, int64, stage, unsigned
from toric_dist.support.lanes import LANES_32

_SHOTS_AT_ONCE = 256
_COMPONENTS_AT_ONCE = 1 << 12  # of all logical cycles in a block


class EnsembleProposer:
    """Holds scratch space, so it serves one thread at a time."""

    def __init__(self, graph: Hypergraph, strategy: Strategy) -> None:
        self.graph, self.strategy = graph, strategy
        self.scratch = new_scratch(graph, strategy)

    def __call__(self, shots: Shots) -> Iterator[tuple[Proposals, Array]]:
        """Blocks that together cover the shots, in order. Each has a `DIAGNOSTIC` for every shot and stage."""
        first = 0
        while first < len(shots.events):
            out = self._blank(min(len(shots.events) - first, _SHOTS_AT_ONCE))
            trace = np.zeros((len(out.classes), len(self.strategy.tolerances) + 1), DIAGNOSTIC)
            done, *sizes = _propose(self.graph, self.strategy, self.scratch, shots, first, out, trace)
            yield out.trimmed(done, *sizes), trace[:done]
            first += done

    def trace(self, shots: Shots) -> Array:
        """(shots, stages): the diagnostics alone."""
        nothing = np.zeros((0, len(self.strategy.tolerances) + 1), DIAGNOSTIC)
        return np.concatenate([nothing, *(trace for _, trace in self(shots))])

    def _blank(self, shots: int) -> Proposals:
        """Room for a full block, and then for the worst that one more set of lanes can add."""
        corrections = 64 * shots + LANES_32 * len(self.graph.components) + 1
        return Proposals.blank(shots, corrections, _COMPONENTS_AT_ONCE + LANES_32 * MOST_COMPONENTS)


@stage
def _propose(
    graph: Hypergraph, strategy: Strategy, work: Scratch, shots: Shots, first: int, out: Proposals, trace: Array
) -> tuple[int, int, int]:
    """Until `out` is full. Returns the counts of shots, of logical cycles and of their components."""
    most_corrected = len(out.corrections) - LANES_32 * len(graph.components)
    done = logicals = components = int64(0)
    while done < len(out.classes) and components < _COMPONENTS_AT_ONCE and out.starts[done] < most_corrected:
        lanes = min(LANES_32, len(out.classes) - done)
        for lane in range(lanes):
            unpack(graph, shots, first + done + lane, work.beliefs, lane)
        forget(graph, work.beliefs)
        propagate(graph, work.beliefs, int64(HISTORY))
        conclude(graph, work.beliefs)
        measure_indecision(graph, work.beliefs)
        has_changes = work.beliefs.priors.is_changed[0]
        for lane in range(lanes):
            if has_changes:
                _take_priors(graph, work, lane)
            is_plain = shots.changes.starts[first + done] == shots.changes.stops[first + done]
            trace[done, 0].work = HISTORY * (len(graph.node_components) + len(graph.priors.linked))
            last, out.margins[done] = search(graph, strategy, work, lane, is_plain, trace[done])
            # Under a shot's own priors, such as erasures, few faults need not be likely ones.
            out.stands[done] = 2 * trace[done, last].faults < strategy.distance * is_plain
            members = 1 + LANES_32 * ((1 << last) - 1)
            describe(graph, work.beliefs, lane, work.correction, work.rivals, members, out.features[components:])
            _write(graph, work, out, done, logicals, components)
            logicals += work.rivals.counts[FOUND]
            components += work.rivals.counts[USED]
            done += 1
        if has_changes:
            reset(graph.priors, work.beliefs.priors)
            _take_priors(graph, work, int64(0))
    return done, logicals, components


@called
def _take_priors(graph: Hypergraph, work: Scratch, lane: int) -> None:
    for component in range(unsigned(0), unsigned(len(graph.components))):
        work.correction.lone[component] = work.beliefs.priors.lone[component, lane]
        work.correction.total[component] = work.beliefs.priors.total[component, lane]
    for link in range(unsigned(0), unsigned(len(graph.priors.linked))):
        work.correction.linked[link] = link_odds(graph.priors, work.beliefs.priors, link, lane)


@inner
def _write(graph: Hypergraph, work: Scratch, out: Proposals, shot: int, logicals: int, components: int) -> None:
    """After so many logical cycles and components of earlier shots."""
    rivals = work.rivals
    out.classes[shot] = mask_of(graph, whole(work.correction))
    out.starts[shot + 1] = copy(whole(work.correction), out.corrections, out.starts[shot])
    copy(rivals.components[: rivals.counts[USED]], out.edges, components)
    for index in range(rivals.counts[FOUND]):
        out.logicals[logicals + index] = rivals.logicals[index]
        logical = out.logicals[logicals + index]
        logical.shot = shot
        logical.site += logicals
        logical.start += components
        logical.stop += components
