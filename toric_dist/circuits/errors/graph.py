"""The tables that the kernels walk: a matching graph, and the mechanisms that tie its edges together."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.parts import NO_PART, PartModel
from toric_dist.support.arrays import Floats, Indices

LEAST_ODDS = 1e-12  # of an edge by itself, even if it only ever comes with others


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
    standings: Indices
    parts: Indices
    """(edges,): each one's number in the `PartModel`."""
    node_starts: Indices
    """Node v has `sockets[node_starts[v] : node_starts[v + 1]]`, which lead to those `neighbours`."""
    sockets: Indices
    neighbours: Indices
    boundary_edges: Indices
    """Of each node, the likeliest; or `NO_PART`."""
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
    """(edges,): numbers in the `PartModel`, as the links' are; -1 where an edge never comes alone."""


def graph_of(model: PartModel) -> Graph:
    """Every chance must be at most a half, and every edge must touch a detector."""
    boundary = model.detectors
    layers = model.layers
    detectors = np.argsort(layers, kind="stable").astype(np.int32)
    node_of = np.append(np.argsort(detectors), boundary).astype(np.int32)
    ends = node_of[model.ends]
    edge_order = np.lexsort((ends[:, 1], ends[:, 0]))
    ends = ends[edge_order]
    parts = np.append(np.argsort(edge_order), NO_PART).astype(np.int32)[model.parts]

    odds = model.chances / (1 - model.chances)
    lone = (parts != NO_PART).sum(axis=1) == 1
    lone_odds = np.bincount(parts[lone, 0], odds[lone], len(ends)).clip(min=LEAST_ODDS)
    lone_mechanisms = np.full(len(ends), -1, np.int32)
    lone_mechanisms[parts[lone, 0]] = np.flatnonzero(lone)
    link_edges, link_mechanisms, next_links = links_of(parts[~lone], np.flatnonzero(~lone).astype(np.int32))
    link_odds = odds[link_mechanisms]
    prior_odds = lone_odds + np.bincount(link_edges, link_odds, len(ends))

    sockets = np.argsort(ends, axis=None, kind="stable").astype(np.int32)
    layer_nodes = np.searchsorted(layers[detectors], np.arange(max(layers.max(), 1) + 2))
    return Graph(
        detectors=detectors,
        ends=ends,
        masks=model.masks[edge_order],
        standings=model.standings[edge_order],
        parts=edge_order,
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
    )


def links_of(parts: Indices, mechanisms: Indices) -> tuple[Indices, Indices, Indices]:
    """Each link's part, mechanism and next link, sorted by part."""
    present = parts != NO_PART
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
    of_nodes = np.full(boundary + 1, NO_PART, np.int32)
    of_nodes[nodes] = edges[likeliest]
    return of_nodes
