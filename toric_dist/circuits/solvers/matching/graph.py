"""The tables that the kernels walk: a matching graph, and the mechanisms that tie its edges together."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.solvers.odds import Priors, priors_of
from toric_dist.support.arrays import Floats, Indices


class Graph(NamedTuple):
    """Nodes are the detectors and then the boundary. A `half_edge` is one end of an edge, numbered 2 * edge + end.

    Nodes and edges are sorted into bases, usually one for each basis. The first holds all that is not connected
    to an observable: it informs the beliefs, and is never matched.
    """

    detectors: Indices
    """(nodes - 1,): each node's number in a shot."""
    ends: Indices
    """(edges, 2)."""
    masks: Indices
    standings: Indices
    components: Indices
    """(edges,): each one's number in the `ComponentModel`."""
    node_starts: Indices
    """Node v has `half_edges[node_starts[v] : node_starts[v + 1]]`, which lead to those `neighbours`."""
    half_edges: Indices
    neighbours: Indices
    boundary_edges: Indices
    """Of each node, the likeliest; or `NO_COMPONENT`."""
    basis_nodes: Indices
    basis_edges: Indices
    """Where each basis starts, and the last ends."""
    priors: Priors


def graph_of(model: ComponentModel) -> Graph:
    """Every probability must be at most a half, and every edge must touch a detector."""
    boundary = model.detectors
    bases = model.bases
    detectors = np.argsort(bases, kind="stable").astype(np.int32)
    node_of = np.append(np.argsort(detectors), boundary).astype(np.int32)
    ends = node_of[model.ends]
    edge_order = np.lexsort((ends[:, 1], ends[:, 0]))
    ends = ends[edge_order]
    priors = priors_of(model, edge_order)
    half_edges = np.argsort(ends, axis=None, kind="stable").astype(np.int32)
    basis_nodes = np.searchsorted(bases[detectors], np.arange(max(bases.max(), 1) + 2))
    return Graph(
        detectors=detectors,
        ends=ends,
        masks=model.masks[edge_order],
        standings=model.standings[edge_order],
        components=edge_order,
        node_starts=np.searchsorted(ends.ravel()[half_edges], np.arange(boundary + 2)).astype(np.int32),
        half_edges=half_edges,
        neighbours=ends.ravel()[half_edges ^ 1],
        boundary_edges=_boundary_edges(ends, priors.total, boundary),
        basis_nodes=basis_nodes,
        basis_edges=np.searchsorted(ends[:, 0], basis_nodes),
        priors=priors,
    )


def _boundary_edges(ends: Indices, odds: Floats, boundary: int) -> Indices:
    edges = np.flatnonzero(ends[:, 1] == boundary)
    edges = edges[np.argsort(-odds[edges], kind="stable")]
    nodes, likeliest = np.unique(ends[edges, 0], return_index=True)
    of_nodes = np.full(boundary + 1, NO_COMPONENT, np.int32)
    of_nodes[nodes] = edges[likeliest]
    return of_nodes
