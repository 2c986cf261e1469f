"""A spanning forest of the likeliest edges. Each edge outside it closes one cycle."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import inner, int64


class Forest(NamedTuple):
    """Each array has an entry for each node, unless stated."""

    sets: Indices
    """Union-find's parents."""
    set_masks: Indices
    """The observables on the way to that parent."""
    degrees: Indices
    parent_edges: Indices
    """The XOR of a node's edges until it is peeled; then the one that was left, which leads to its parent."""
    ranks: Indices
    """A parent's is above its children's."""
    logical_edges: Indices
    """(edges,): those that close a cycle which flips an observable."""


def new_forest(graph: Graph) -> Forest:
    nodes = len(graph.detectors) + 1
    types = (np.int32, np.uint64, np.int32, np.int32, np.int32)
    return Forest._make([*(np.zeros(nodes, dtype) for dtype in types), np.zeros(len(graph.ends), np.int32)])


@inner
def grow(graph: Graph, forest: Forest, edges: Indices) -> int:
    """Kruskal's algorithm, on `edges` in their order. Returns how many `logical_edges` it met."""
    for node in range(graph.basis_nodes[1], len(forest.sets)):
        forest.sets[node] = node
        forest.set_masks[node] = 0
        forest.degrees[node] = 0
        forest.parent_edges[node] = 0
    logical = 0
    for edge in edges:
        first, first_mask = _find(forest.sets, forest.set_masks, graph.ends[edge, 0])
        second, second_mask = _find(forest.sets, forest.set_masks, graph.ends[edge, 1])
        mask = first_mask ^ second_mask ^ graph.masks[edge]
        if first != second:
            forest.sets[min(first, second)] = max(first, second)
            forest.set_masks[min(first, second)] = mask
            for end in range(2):
                forest.degrees[graph.ends[edge, end]] += 1
                forest.parent_edges[graph.ends[edge, end]] ^= edge
        elif mask:
            forest.logical_edges[logical] = edge
            logical += 1
    return logical


@inner
def _find(sets: Indices, masks: Indices, node: int) -> tuple[int, np.uint64]:
    mask = np.uint64(0)
    while sets[node] != node:
        parent = sets[node]
        masks[node] ^= masks[parent]
        sets[node] = sets[parent]
        mask ^= masks[node]
        node = sets[node]
    return node, mask


@inner
def peel(graph: Graph, forest: Forest) -> None:
    """Find each node's parent and rank, from the leaves inwards."""
    boundary = len(graph.detectors)
    for node in range(graph.basis_nodes[1], boundary + 1):
        forest.ranks[node] = boundary + 1
    peeled = 0
    for leaf in range(graph.basis_nodes[1], boundary):
        node = leaf
        while node != boundary and forest.degrees[node] == 1:
            edge = forest.parent_edges[node]
            parent = other_end(graph.ends, edge, node)
            forest.degrees[node] = 0
            forest.degrees[parent] -= 1
            forest.parent_edges[parent] ^= edge
            forest.ranks[node] = peeled
            peeled += 1
            node = parent


@inner
def cycle_of(graph: Graph, forest: Forest, edge: int, cycle: Indices) -> int:
    """Write the cycle that `edge` closes in the peeled forest, and return its length."""
    cycle[0] = edge
    length = 1
    first = graph.ends[edge, 0]
    second = graph.ends[edge, 1]
    while first != second:
        if forest.ranks[first] > forest.ranks[second]:
            first, second = second, first
        cycle[length] = forest.parent_edges[first]
        first = other_end(graph.ends, cycle[length], first)
        length += 1
    return length


@inner
def other_end(ends: Indices, edge: int, node: int) -> int:
    return int64(ends[edge, 0] ^ ends[edge, 1] ^ node)
