"""The tables that the kernels walk where parts are no edges."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.graph import LEAST_ODDS, links_of
from toric_dist.circuits.errors.parts import NO_PART, PartModel
from toric_dist.support.arrays import Floats, Indices

_LEAST_LONE_SHARE = 1e-3  # a pair of candidates is weighed by dividing by it


class Hypergraph(NamedTuple):
    """Nodes and parts are sorted into two layers. Layer 1 holds the observables, and layer 0 may be empty."""

    detectors: Indices
    """(nodes,): each node's number in a shot."""
    parts: Indices
    """Each part's number in the `PartModel`."""
    layer_nodes: Indices
    layer_parts: Indices
    """Where each layer starts, and the last ends."""
    part_starts: Indices
    part_nodes: Indices
    """Part v has the nodes `part_nodes[part_starts[v] : part_starts[v + 1]]`."""
    node_starts: Indices
    node_parts: Indices
    masks: Indices
    keys: Indices
    """A random hash of each part."""
    standings: Indices
    lone_odds: Floats
    """Of the mechanism that is this part and no other."""
    prior_odds: Floats
    """Summed over all its mechanisms."""
    link_starts: Indices
    """A `link` leads from a part to its `partner` in a mechanism of two parts, which lies in the other layer."""
    link_partners: Indices
    link_odds: Floats


def hypergraph_of(model: PartModel) -> Hypergraph:
    detectors = np.argsort(model.layers, kind="stable")
    ends = np.append(np.argsort(detectors), model.detectors)[model.ends]
    order = np.argsort(ends[:, 0], kind="stable")
    ends = ends[order]
    count = len(order)
    parts = np.append(np.argsort(order), NO_PART).astype(np.int32)[model.parts]

    odds = model.chances / (1 - model.chances)
    lone = (parts != NO_PART).sum(axis=1) == 1
    lone_odds = np.bincount(parts[lone, 0], odds[lone], count)
    link_parts, link_mechanisms, twins = links_of(parts[~lone], np.flatnonzero(~lone))
    prior_odds = (lone_odds + np.bincount(link_parts, odds[link_mechanisms], count)).clip(min=LEAST_ODDS)

    owners, places = np.nonzero(ends != model.detectors)
    nodes = ends[owners, places]
    by_node = np.argsort(nodes, kind="stable")
    layer_nodes = np.searchsorted(model.layers[detectors], np.arange(3))
    return Hypergraph(
        detectors=detectors,
        parts=order,
        layer_nodes=layer_nodes,
        layer_parts=np.searchsorted(ends[:, 0], layer_nodes),
        part_starts=_starts(owners, count),
        part_nodes=nodes.astype(np.uint32),
        node_starts=_starts(nodes[by_node], model.detectors),
        node_parts=owners[by_node].astype(np.uint32),
        masks=model.masks[order],
        keys=np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64),
        standings=model.standings[order],
        lone_odds=np.maximum(lone_odds, _LEAST_LONE_SHARE * prior_odds).astype(np.float32),
        prior_odds=prior_odds.astype(np.float32),
        link_starts=_starts(link_parts, count),
        link_partners=link_parts[twins].astype(np.uint32),
        link_odds=odds[link_mechanisms].astype(np.float32),
    )


def _starts(sorted_owners: Indices, count: int) -> Indices:
    return np.searchsorted(sorted_owners, np.arange(count + 1)).astype(np.uint32)
