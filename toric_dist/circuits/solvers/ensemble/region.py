"""The part of a graph in which a shot is still unsettled, as a small graph of its own.

It has the components that the guide ranks highest, and those of the correction. A component that is alone at one of its
detectors can be in no cycle among them, so it is *settled*: it is left out, and what the correction says of it stands.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import LOWEST, Beliefs, forget, new_beliefs
from toric_dist.circuits.solvers.ensemble.correction import Correction, whole
from toric_dist.circuits.solvers.ensemble.guide import log_odds_by, read_inputs
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of, nodes_of
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.circuits.solvers.weighing.guide_weights import INPUTS, Guide
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64, unsigned
from toric_dist.support.lanes import load, store

OUTSIDE = -1
_BINS = 16  # for each unit of log odds


class Region(NamedTuple):
    graph: Hypergraph
    """Its arrays have room for the whole graph, and its `components` are that graph's numbers."""
    beliefs: Beliefs
    places: Indices
    """(components,): each one's number here, or `OUTSIDE`."""
    votes: Indices
    """How many members have taken each of its components."""
    settled: Indices
    """The components of the correction that lie outside."""
    degrees: Indices
    sums: Indices
    """(nodes,): the count and the XOR of the chosen components at each."""
    lonely: Indices
    bins: Indices
    ranks: Indices
    """Each component's log odds fall into a bin, and `ranks[bin]` components are in that one or a higher one."""
    inputs: Floats


def new_region(graph: Hypergraph) -> Region:
    def emptied(tables: Any) -> Any:
        return tables._make(np.zeros_like(own) if isinstance(own, np.ndarray) else own for own in tables)

    count, nodes, beliefs = len(graph.components), len(graph.detectors), new_beliefs(graph)
    beliefs.priors.is_changed[:] = False  # all lanes are one shot's, whose priors are the region's own
    return Region(
        graph=emptied(graph._replace(priors=emptied(graph.priors))),
        beliefs=beliefs,
        places=np.full(count, OUTSIDE, np.int32),
        votes=np.zeros(count, np.int32),
        settled=np.zeros(count + 1, np.uint32),
        degrees=np.zeros(nodes, np.uint32),
        sums=np.zeros(nodes, np.uint32),
        lonely=np.zeros(nodes + 1, np.uint32),
        bins=np.zeros(count, np.uint16),
        ranks=np.zeros(-2 * LOWEST * _BINS + 1, np.int32),
        inputs=np.zeros(INPUTS, np.float32),
    )


@called
def focus(
    graph: Hypergraph,
    beliefs: Beliefs,
    lane: int,
    correction: Correction,
    guide: Guide,
    tuning: Tuning,
    stage: int,
    out: Region,
) -> int:
    """Lay out this stage's region, with blank beliefs. Returns the count of the `settled` components."""
    own, chosen = out.graph, out.settled
    for component in own.components[: own.basis_components[2]]:
        out.places[component] = OUTSIDE
    out.ranks[:] = 0
    for component, mean in enumerate(beliefs.means[lane, : len(graph.components)]):
        out.bins[component] = _bin_of(mean)
        out.ranks[out.bins[component]] += 1
    _accumulate(out.ranks)
    size = (tuning.region + tuning.margin * out.ranks[_bin_of(-tuning.floor)]) * (1 + tuning.growth) ** (stage - 1.0)
    count = _choose(graph, beliefs, lane, correction, guide, size, out)
    _peel(graph, chosen[:count], out)

    own.basis_components[:] = 0
    for component in chosen[:count]:
        if out.places[component] != OUTSIDE:
            out.places[component] = own.basis_components[2]
            own.components[own.basis_components[2]] = component
            own.basis_components[1] += component < graph.basis_components[1]
            own.basis_components[2] += 1
    _copy_nodes(graph, out)
    _copy_components(graph, correction, out)
    forget(own, out.beliefs)

    count = 0
    for component in whole(correction):
        out.settled[count] = component
        count += out.places[component] == OUTSIDE
    return count


@inner
def _choose(
    graph: Hypergraph, beliefs: Beliefs, lane: int, correction: Correction, guide: Guide, size: float, out: Region
) -> int:
    """List about so many components in `settled`, and return their count.

    The beliefs choose half, so that a guide on a strange code can do little harm. It chooses the rest from those next.
    """
    chosen, bins, ranks, count = out.settled, out.bins, out.ranks, 0
    for component in range(unsigned(0), unsigned(len(graph.components))):
        chosen[unsigned(count)] = component
        is_certain = (2 * ranks[bins[component]] <= size) | correction.taken[component]
        count += is_certain | (ranks[bins[component]] <= 2 * size)
        bins[component] *= not is_certain
    ranks[:] = 0
    is_guided = False
    for weight in guide.head:
        is_guided |= weight != 0
    for component in chosen[:count]:
        if bins[component] and is_guided:
            read_inputs(graph, beliefs, lane, component, out.inputs)
            bins[component] = _bin_of(log_odds_by(guide, out.inputs))
        ranks[bins[component]] += 1
    _accumulate(ranks)
    shortlist, count = chosen[:count], 0
    for component in shortlist:
        chosen[unsigned(count)] = component
        count += (ranks[bins[component]] <= size) | (not bins[component])
    return count


@inner
def _bin_of(log_odds: float) -> int:
    """From the highest down."""
    return int64(
        min(max(float32(0), (float32(-LOWEST) - float32(log_odds)) * float32(_BINS)), float32(-2 * LOWEST * _BINS))
    )


@inner
def _accumulate(counts: Indices) -> None:
    total = 0
    for place, count in enumerate(counts):
        total += count
        counts[place] = total


@inner
def _peel(graph: Hypergraph, chosen: Indices, out: Region) -> None:
    """Only the components that are left get a place."""
    degrees, sums, count = out.degrees, out.sums, 0
    degrees[:] = 0
    sums[:] = 0
    for component in chosen:
        out.places[component] = 0
        for node in nodes_of(graph, component):
            degrees[node] += 1
            sums[node] ^= component
    for node, degree in enumerate(degrees):
        out.lonely[count] = node
        count += degree == 1
    while count:
        count -= 1
        if degrees[out.lonely[count]]:
            component = sums[out.lonely[count]]
            out.places[component] = OUTSIDE
            for node in nodes_of(graph, component):
                degrees[node] -= 1
                sums[node] ^= component
                out.lonely[count] = node
                count += degrees[node] == 1


@inner
def _copy_nodes(graph: Hypergraph, out: Region) -> None:
    """`sums` becomes each node's number in the region, and `degrees` the place of its next component."""
    own, count = out.graph, 0
    own.basis_nodes[1] = 0
    for node, degree in enumerate(out.degrees):
        if degree:
            out.sums[node], out.degrees[node] = count, own.node_starts[count]
            own.node_starts[count + 1] = own.node_starts[count] + degree
            store(out.beliefs.defects, (count,), 0.0)
            own.basis_nodes[1] += node < graph.basis_nodes[1]
            count += 1
    own.basis_nodes[2] = count


@inner
def _copy_components(graph: Hypergraph, correction: Correction, out: Region) -> None:
    """The region's defects are those that the correction explains within it."""
    own, defects, edges, links = out.graph, out.beliefs.defects, int64(0), int64(0)
    for place, component in enumerate(own.components[: own.basis_components[2]]):
        for node in nodes_of(graph, component):
            own.component_nodes[edges] = out.sums[node]
            own.node_components[out.degrees[node]] = place
            out.degrees[node] += 1
            edges += 1
            if correction.taken[component]:
                store(defects, (out.sums[node],), 1 - load(defects, (out.sums[node],)))
        lone = correction.lone[component]
        for link in links_of(graph, component):
            partner = graph.priors.partners[link]
            if out.places[partner] != OUTSIDE:
                own.priors.partners[links], own.priors.linked[links] = out.places[partner], correction.linked[link]
                links += 1
            elif correction.taken[partner]:
                lone += correction.linked[link] / correction.total[partner]
        own.component_starts[place + 1], own.priors.starts[place + 1] = edges, links
        own.priors.lone[place], own.priors.total[place] = lone, correction.total[component]
        own.masks[place], out.votes[place] = graph.masks[component], 0
