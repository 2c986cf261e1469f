"""The tables that the kernels walk where components are no edges."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.odds import Priors, priors_of
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import inner, unsigned, view

_LEAST_LONE_SHARE = 1e-3  # a pair of candidates is weighed by dividing by it


class Hypergraph(NamedTuple):
    """Nodes and components are sorted into two bases. Basis 1 holds the observables, and basis 0 may be empty."""

    detectors: Indices
    """(nodes,): each node's number in a shot."""
    components: Indices
    """Each component's number in the `ComponentModel`."""
    basis_nodes: Indices
    basis_components: Indices
    """Where each basis starts, and the last ends."""
    component_starts: Indices
    component_nodes: Indices
    """Component v has the nodes `component_nodes[component_starts[v] : component_starts[v + 1]]`."""
    node_starts: Indices
    node_components: Indices
    masks: Indices
    keys: Indices
    """A random hash of each component."""
    standings: Indices
    priors: Priors
    """A component's partners lie in the other basis."""
    weights: Floats
    """(components,): minus the logarithm of each one's prior."""
    shapes: Floats
    """(components, 2): the logarithms of each one's count of nodes, and of the Tanner edges at those."""
    widest: int
    """The most nodes of a component in basis 1."""


def hypergraph_of(model: ComponentModel) -> Hypergraph:
    detectors = np.argsort(model.bases, kind="stable")
    ends = np.append(np.argsort(detectors), model.detectors)[model.ends]
    order = np.argsort(ends[:, 0], kind="stable")
    ends = ends[order]
    count = len(order)
    owners, places = np.nonzero(ends != model.detectors)
    nodes = ends[owners, places]
    by_node = np.argsort(nodes, kind="stable")
    basis_nodes = np.searchsorted(model.bases[detectors], np.arange(3))
    priors = priors_of(model, order, _LEAST_LONE_SHARE)
    sizes = np.bincount(owners), np.bincount(owners, np.bincount(nodes)[nodes])
    return Hypergraph(
        detectors=detectors,
        components=order,
        basis_nodes=basis_nodes,
        basis_components=np.searchsorted(ends[:, 0], basis_nodes),
        component_starts=_starts(owners, count),
        component_nodes=nodes.astype(np.uint32),
        node_starts=_starts(nodes[by_node], model.detectors),
        node_components=owners[by_node].astype(np.uint32),
        masks=model.masks[order],
        keys=np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64),
        standings=model.standings[order],
        priors=priors,
        weights=-np.log(priors.total).clip(max=0),
        shapes=np.log(np.column_stack(sizes), dtype=np.float32),
        widest=int(sizes[0][ends[:, 0] >= basis_nodes[1]].max(initial=1)),
    )


def _starts(sorted_owners: Indices, count: int) -> Indices:
    return np.searchsorted(sorted_owners, np.arange(count + 1)).astype(np.uint32)


@view
def nodes_of(graph: Hypergraph, component: int) -> Indices:
    starts = graph.component_starts
    return graph.component_nodes[starts[unsigned(component)] : starts[unsigned(component) + unsigned(1)]]


@inner
def links_of(graph: Hypergraph, component: int) -> range:
    starts = graph.priors.starts
    return range(unsigned(starts[unsigned(component)]), unsigned(starts[unsigned(component) + unsigned(1)]))
