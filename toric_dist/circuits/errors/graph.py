"""The tables that the kernels walk: a matching graph, and the mechanisms that tie its edges together."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from toric_dist.circuits.errors.edges import NO_EDGE, EdgeModel
from toric_dist.support.arrays import Floats, Indices

_LEAST_ODDS = 1e-12  # of an edge by itself, even if it only ever comes with others


class Graph(NamedTuple):
    """Nodes are the detectors and then the boundary. A `socket` is one end of an edge, numbered 2 * edge + end.

    Nodes and edges are sorted into layers, usually one for each basis. The first holds all that is not connected
    to an observable: it informs the beliefs, and is never matched.
    """

    detectors: Indices
    """(nodes - 1,): each node's number in a shot."""
    ends: Indices
    """(edges, 2)."""
    masks: Indices
    node_starts: Indices
    """Node v has `sockets[node_starts[v] : node_starts[v + 1]]`, which lead to those `neighbours`."""
    sockets: Indices
    neighbours: Indices
    boundary_edges: Indices
    """Of each node, the likeliest; or `NO_EDGE`."""
    layer_nodes: Indices
    layer_edges: Indices
    """Where each layer starts, and the last ends."""
    lone_odds: Floats
    """(edges,): of the mechanism that flips this edge and no other."""
    prior_odds: Floats
    """(edges,): summed over all its mechanisms."""
    link_starts: Indices
    """A `link` joins an edge to a mechanism of several edges. Edge e has those from here to the next edge's."""
    link_odds: Floats
    """Of the link's mechanism."""
    next_links: Indices
    """The links of one mechanism form a ring."""
    link_edges: Indices
    link_mechanisms: Indices
    lone_mechanisms: Indices
    """(edges,): numbers in the `EdgeModel`, as the links' are; -1 where an edge never comes alone."""
    parity_groups: Indices
    """(nodes - 1,): connected nodes that have no boundary share a number, and an even count of defects. Else -1."""


def graph_of(model: EdgeModel) -> Graph:
    """Every chance must be at most a half, and every edge must touch a detector."""
    boundary = model.detectors
    components = _components(model)
    layers = _layers(model, components)
    detectors = np.argsort(layers, kind="stable").astype(np.int32)
    node_of = np.append(np.argsort(detectors), boundary).astype(np.int32)
    ends = node_of[model.ends]
    edge_order = np.lexsort((ends[:, 1], ends[:, 0]))
    ends = ends[edge_order]
    parts = np.append(np.argsort(edge_order), NO_EDGE).astype(np.int32)[model.parts]

    odds = model.chances / (1 - model.chances)
    lone = (parts != NO_EDGE).sum(axis=1) == 1
    lone_odds = np.bincount(parts[lone].max(axis=1), odds[lone], len(ends)).clip(min=_LEAST_ODDS)
    lone_mechanisms = np.full(len(ends), -1, np.int32)
    lone_mechanisms[parts[lone].max(axis=1)] = np.flatnonzero(lone)
    link_edges, link_mechanisms, next_links = _links(parts[~lone], np.flatnonzero(~lone).astype(np.int32))
    link_odds = odds[link_mechanisms]
    prior_odds = lone_odds + np.bincount(link_edges, link_odds, len(ends))

    sockets = np.argsort(ends, axis=None, kind="stable").astype(np.int32)
    layer_nodes = np.searchsorted(layers[detectors], np.arange(max(layers.max(), 1) + 2))
    open_components = components[model.ends[model.ends[:, 1] == boundary, 0]]
    return Graph(
        detectors=detectors,
        ends=ends,
        masks=model.masks[edge_order],
        node_starts=np.searchsorted(ends.ravel()[sockets], np.arange(boundary + 2)).astype(np.int32),
        sockets=sockets,
        neighbours=ends.ravel()[sockets ^ 1],
        boundary_edges=_boundary_edges(ends, prior_odds, boundary),
        layer_nodes=layer_nodes,
        layer_edges=np.searchsorted(ends[:, 0], layer_nodes),
        lone_odds=lone_odds.astype(np.float32),
        prior_odds=prior_odds.astype(np.float32),
        link_starts=np.searchsorted(link_edges, np.arange(len(ends) + 1)).astype(np.int32),
        link_odds=link_odds.astype(np.float32),
        next_links=next_links,
        link_edges=link_edges,
        link_mechanisms=link_mechanisms,
        lone_mechanisms=lone_mechanisms,
        parity_groups=np.where(np.isin(components, open_components), -1, components)[detectors].astype(np.int32),
    )


def _components(model: EdgeModel) -> Indices:
    inner = model.ends[model.ends[:, 1] != model.detectors]
    adjacency = coo_matrix((np.ones(len(inner), bool), inner.T), shape=(model.detectors,) * 2)
    return np.asarray(connected_components(adjacency, directed=False)[1])


def _layers(model: EdgeModel, components: Indices) -> Indices:
    """(detectors,). Ordered by the observables in them, so that the order of the detectors has no say."""
    observables = np.zeros(components.max() + 2, np.uint64)  # the spare one keeps a first layer, even if empty
    np.bitwise_or.at(observables, components[model.ends[:, 0]], model.masks)
    return np.unique(observables, return_inverse=True)[1][components]


def _links(parts: Indices, mechanisms: Indices) -> tuple[Indices, Indices, Indices]:
    """Each link's edge, mechanism and next link, sorted by edge."""
    present = parts != NO_EDGE
    counts = present.sum(axis=1)
    edges = parts[present]
    following = np.arange(1, len(edges) + 1, dtype=np.int32)
    following[np.cumsum(counts) - 1] -= counts.astype(np.int32)
    order = np.argsort(edges, kind="stable")
    places = np.empty(len(edges), np.int32)
    places[order] = np.arange(len(edges))
    return edges[order], np.repeat(mechanisms, counts)[order], places[following[order]]


def _boundary_edges(ends: Indices, odds: Floats, boundary: int) -> Indices:
    edges = np.flatnonzero(ends[:, 1] == boundary)
    edges = edges[np.argsort(-odds[edges], kind="stable")]
    nodes, likeliest = np.unique(ends[edges, 0], return_index=True)
    of_nodes = np.full(boundary + 1, NO_EDGE, np.int32)
    of_nodes[nodes] = edges[likeliest]
    return of_nodes
