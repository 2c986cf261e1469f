"""Belief propagation over edges, for 16 shots at once.

A detector checks the parity of its edges, and an edge is the parity of its mechanisms. Mechanisms that share an edge
thus meet in one check, where a graph of detectors and mechanisms would tie them into many short loops.
Every message is odds. Within a basis all detectors speak at once, so their order has no say.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.odds import Odds, change, link_lanes, new_odds, reset
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import called, inner, int64, unsigned
from toric_dist.support.lanes import aligned_lanes, clip, load, log, spread, store
from toric_dist.support.words import bit_at

ROUNDS = 4
_SWEEPS = 2  # of a basis's detectors in each round
_LEAST = 1e-7
_MOST = 1e5
_LEAST_INPUT = 1e-12
_MOST_INPUT = 1e3  # products of a few of them must fit float32


class EdgeBeliefs(NamedTuple):
    """The last axis of each array is the shots."""

    defects: Floats
    """(nodes,): 0 or 1."""
    priors: Odds
    fields: Floats
    """(edges,): the odds that an edge's mechanisms give it, knowing the other bases but not its own detectors."""
    from_nodes: Floats
    """(half_edges,): what each end's detector says of the edge."""
    log_odds: Floats
    """(ROUNDS, edges): the belief after each round."""
    to_nodes: Floats
    to_mechanisms: Floats
    scratch: Floats


def new_beliefs(graph: Graph) -> EdgeBeliefs:
    edges = len(graph.ends)
    degree = max(np.diff(graph.node_starts[:-1]).max(initial=0), np.diff(graph.priors.starts).max(initial=0))
    return EdgeBeliefs(
        defects=aligned_lanes((len(graph.detectors) + 1,), np.float32),
        priors=new_odds(graph.priors),
        fields=aligned_lanes((edges,), np.float32),
        from_nodes=aligned_lanes((2 * edges,), np.float32),
        log_odds=aligned_lanes((ROUNDS, edges), np.float32),
        to_nodes=aligned_lanes((2 * edges,), np.float32),
        to_mechanisms=aligned_lanes((len(graph.priors.linked),), np.float32),
        scratch=aligned_lanes((degree, 3), np.float32),
    )


@inner
def unpack(graph: Graph, shots: Shots, shot: int, beliefs: EdgeBeliefs, lane: int) -> None:
    """Put a shot into a lane. The lanes are filled from the first."""
    for node, detector in enumerate(graph.detectors):
        beliefs.defects[node, lane] = bit_at(shots.events, shot, detector)
    if not lane:
        reset(graph.priors, beliefs.priors)
    change(graph.priors, beliefs.priors, shots.changes, shot, range(lane, lane + 1))


@called
def propagate(graph: Graph, beliefs: EdgeBeliefs) -> None:
    forget(beliefs)
    for round_ in range(ROUNDS):
        for basis in range(len(graph.basis_edges) - 1):
            exchange(graph, beliefs, basis, int64(_SWEEPS))
            for edge in _edges_of(graph, basis):
                store(beliefs.log_odds, (round_, edge), log(load(beliefs.fields, (edge,)) * from_ends(beliefs, edge)))


@inner
def forget(beliefs: EdgeBeliefs) -> None:
    for half_edge in range(len(beliefs.from_nodes)):
        store(beliefs.from_nodes, (half_edge,), 1.0)
    for link in range(len(beliefs.to_mechanisms)):
        store(beliefs.to_mechanisms, (link,), 1.0)


@called
def exchange(graph: Graph, beliefs: EdgeBeliefs, basis: int, sweeps: int) -> None:
    """One basis hears the others, talks among its detectors, and answers."""
    update_fields(graph, beliefs, basis)
    for _ in range(sweeps):
        _tell_nodes(graph, beliefs, basis)
        _hear_nodes(graph, beliefs, basis)
    tell_mechanisms(graph, beliefs, basis)


@inner
def _edges_of(graph: Graph, basis: int) -> range:
    return range(unsigned(graph.basis_edges[basis]), unsigned(graph.basis_edges[basis + 1]))


@inner
def from_ends(beliefs: EdgeBeliefs, edge: int) -> Any:
    return load(beliefs.from_nodes, (2 * int64(edge),)) * load(beliefs.from_nodes, (2 * int64(edge) + 1,))


@inner
def from_mechanism(graph: Graph, beliefs: EdgeBeliefs, link: int) -> Any:
    other = unsigned(graph.priors.rings[link])
    odds = link_lanes(graph.priors, beliefs.priors, link) * load(beliefs.to_mechanisms, (other,))
    other = unsigned(graph.priors.rings[other])
    while other != unsigned(link):
        odds = odds * load(beliefs.to_mechanisms, (other,))
        other = unsigned(graph.priors.rings[other])
    return clip(odds, _LEAST_INPUT, _MOST_INPUT)


@inner
def update_fields(graph: Graph, beliefs: EdgeBeliefs, basis: int) -> None:
    for edge in _edges_of(graph, basis):
        even = spread(1.0)
        odd = load(beliefs.priors.lone, (edge,))
        for link in range(unsigned(graph.priors.starts[edge]), unsigned(graph.priors.starts[edge + unsigned(1)])):
            odds = from_mechanism(graph, beliefs, link)
            even, odd = even + odd * odds, odd + even * odds
        store(beliefs.fields, (edge,), clip(odd / even, _LEAST_INPUT, _MOST_INPUT))


@inner
def _tell_nodes(graph: Graph, beliefs: EdgeBeliefs, basis: int) -> None:
    for edge in _edges_of(graph, basis):
        field = load(beliefs.fields, (edge,))
        for half_edge in (2 * int64(edge), 2 * int64(edge) + 1):
            store(
                beliefs.to_nodes,
                (half_edge,),
                clip(field * load(beliefs.from_nodes, (half_edge ^ 1,)), _LEAST_INPUT, _MOST_INPUT),
            )


@inner
def _hear_nodes(graph: Graph, beliefs: EdgeBeliefs, basis: int) -> None:
    for node in range(unsigned(graph.basis_nodes[basis]), unsigned(graph.basis_nodes[basis + 1])):
        first = unsigned(graph.node_starts[node])
        count = unsigned(graph.node_starts[node + unsigned(1)]) - first
        odd = load(beliefs.defects, (node,))
        even = 1 - odd
        for k in range(unsigned(0), count):
            even, odd = _take_in(beliefs.scratch, k, load(beliefs.to_nodes, (graph.half_edges[first + k],)), even, odd)
        even, odd = spread(1.0), spread(0.0)
        for step in range(unsigned(0), count):
            k = count - step - unsigned(1)
            implied, even, odd = _give_out(beliefs.scratch, k, even, odd)
            store(beliefs.from_nodes, (graph.half_edges[first + k],), implied)


@inner
def tell_mechanisms(graph: Graph, beliefs: EdgeBeliefs, basis: int) -> None:
    for edge in _edges_of(graph, basis):
        first = unsigned(graph.priors.starts[edge])
        count = unsigned(graph.priors.starts[edge + unsigned(1)]) - first
        ends, lone = from_ends(beliefs, edge), load(beliefs.priors.lone, (edge,))
        even, odd = 1 + ends * lone, ends + lone
        for k in range(unsigned(0), count):
            even, odd = _take_in(beliefs.scratch, k, from_mechanism(graph, beliefs, first + k), even, odd)
        even, odd = spread(1.0), spread(0.0)
        for step in range(unsigned(0), count):
            k = count - step - unsigned(1)
            implied, even, odd = _give_out(beliefs.scratch, k, even, odd)
            store(beliefs.to_mechanisms, (first + k,), implied)


@inner
def _take_in(scratch: Floats, k: int, odds: Any, even: Any, odd: Any) -> tuple[Any, Any]:
    """A parity check's k-th input. `even` and `odd` weigh the two parities of those before it, and then with it."""
    store(scratch, (k, 0), odds)
    store(scratch, (k, 1), even)
    store(scratch, (k, 2), odd)
    return even + odd * odds, odd + even * odds


@inner
def _give_out(scratch: Floats, k: int, even: Any, odd: Any) -> tuple[Any, Any, Any]:
    """What all other inputs imply of the k-th, from the last back. Products from both ends avoid dividing one out."""
    odds, even_before, odd_before = load(scratch, (k, 0)), load(scratch, (k, 1)), load(scratch, (k, 2))
    implied = (even_before * odd + odd_before * even) / (even_before * even + odd_before * odd)
    return clip(implied, _LEAST, _MOST), even + odd * odds, odd + even * odds
