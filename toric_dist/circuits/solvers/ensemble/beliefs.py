"""Belief propagation over components of any size, in 16 lanes: one for each of 16 shots, or 16 members of one.

Each member has its own noise on the components' odds, so that the members settle on different explanations. Checks
speak one after another. A component hears the other basis through its partners, of which at most one is taken to have
struck with it. That needs one message a component, and not one a mechanism, and decodes as well.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of, nodes_of
from toric_dist.circuits.solvers.odds import Odds, change, new_odds, reset
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import called, float32, inner, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, exp, lesser, load, log, spread, store
from toric_dist.support.words import bit_at

HISTORY = 4
"""The last rounds, whose beliefs are kept. A shot's first look has no others."""
LOWEST, HIGHEST = -40, 4
"""Of the log odds in them."""
_NOISE_ROWS, _NOISE_STEP = 1024, 389  # components this far apart share their noise, which each leg shifts by so much
_SUREST = 4e3  # odds, of a check's message
_MOST_INPUT = 1e4  # so that float32 holds the product of nine


class Beliefs(NamedTuple):
    """The last axis of each array is the lanes."""

    defects: Floats
    """(nodes,): 0 or 1."""
    priors: Odds
    fields: Floats
    """(components,): the odds of each, knowing the other basis but not its own checks."""
    odds: Floats
    """(components,): knowing all, with the member's noise."""
    lifts: Floats
    """(components,): how much likelier its checks make each of its mechanisms."""
    history: Floats
    """(HISTORY, components): the logarithm of `odds`."""
    messages: Floats
    """From each node to each of its components."""
    indecision: Floats
    """(nodes,): the sum of p(1 - p) over each one's components, of which each is shared among its nodes."""
    scratch: Floats
    means: Floats
    """(lanes, at least the components): of the history. Each lane lies in one piece, since OSD reads one at a time."""


def new_beliefs(graph: Hypergraph) -> Beliefs:
    def lanes(*shape: int) -> Floats:
        return aligned_lanes(shape, np.float32)

    count, nodes = len(graph.components), len(graph.detectors)
    return Beliefs(
        defects=lanes(nodes),
        priors=new_odds(graph.priors),
        fields=lanes(count),
        odds=lanes(count),
        lifts=lanes(count),
        history=lanes(HISTORY, count),
        messages=lanes(len(graph.node_components)),
        indecision=lanes(nodes),
        scratch=lanes(np.diff(graph.node_starts).max(), 3),
        means=np.zeros((LANES_32, count // 32 * 32 + 48), np.float32),  # so that the rows share no cache set
    )


def noise_of(spread_of_logarithm: float) -> Floats:
    noise = aligned_lanes((_NOISE_ROWS,), np.float32)
    noise[:] = np.random.default_rng(0).lognormal(0, spread_of_logarithm, (_NOISE_ROWS, LANES_32))
    return noise


@inner
def unpack(graph: Hypergraph, shots: Shots, shot: int, beliefs: Beliefs, lane: int) -> None:
    for node, detector in enumerate(graph.detectors):
        beliefs.defects[node, lane] = bit_at(shots.events, shot, detector)
    if not lane:
        reset(graph.priors, beliefs.priors)
    change(graph.priors, beliefs.priors, shots.changes, shot, range(lane, lane + 1))


@called
def forget(graph: Hypergraph, beliefs: Beliefs) -> None:
    for component in range(graph.basis_components[2]):
        store(beliefs.odds, (component,), 1.0)
        store(beliefs.fields, (component,), 1.0)
        store(beliefs.lifts, (component,), 1.0)
    for tanner_edge in range(graph.node_starts[graph.basis_nodes[2]]):
        store(beliefs.messages, (tanner_edge,), 1.0)


@inner
def shake(graph: Hypergraph, beliefs: Beliefs, noise: Floats, leg: int, is_first: bool) -> None:
    """Put this leg's noise in the place of the last one's. The messages stay, so each member goes on from there."""
    for component in range(graph.basis_components[2]):
        row = component + _NOISE_STEP * leg
        odds = load(beliefs.odds, (component,)) * load(noise, (row % _NOISE_ROWS,))
        store(
            beliefs.odds, (component,), odds if is_first else odds / load(noise, ((row - _NOISE_STEP) % _NOISE_ROWS,))
        )


@called
def propagate(graph: Hypergraph, beliefs: Beliefs, rounds: int) -> None:
    has_links = graph.priors.starts[graph.basis_components[2]] > 0
    lone_by_lane, links_by_lane = beliefs.priors.is_changed[0], beliefs.priors.is_changed[1]
    for round_ in range(rounds):
        kept = round_ + HISTORY - rounds
        for basis in range(2):
            components = range(unsigned(graph.basis_components[basis]), unsigned(graph.basis_components[basis + 1]))
            if has_links or not round_:
                for component in components:
                    _hear_partners(graph, beliefs, component, lone_by_lane, links_by_lane)
            for node in range(unsigned(graph.basis_nodes[basis]), unsigned(graph.basis_nodes[basis + 1])):
                _check(graph, beliefs, node)
            for component in components:
                odds = load(beliefs.odds, (component,))
                if has_links:
                    prior = _prior(graph.priors.total, beliefs.priors.total, lone_by_lane, component)
                    store(beliefs.lifts, (component,), odds / (load(beliefs.fields, (component,)) + odds * prior))
                if kept >= 0:
                    store(beliefs.history, (unsigned(kept), component), clip(log(odds), LOWEST, HIGHEST))


@called
def conclude(graph: Hypergraph, beliefs: Beliefs) -> None:
    """Fill in the `means`."""
    for component in range(unsigned(0), unsigned(graph.basis_components[2])):
        mean = load(beliefs.history, (0, component))
        for round_ in range(1, HISTORY):
            mean = mean + load(beliefs.history, (round_, component))
        store(beliefs.scratch, (0, 0), mean * (1 / HISTORY))
        for lane in range(LANES_32):
            beliefs.means[lane, component] = beliefs.scratch[0, 0, lane]


@called
def measure_indecision(graph: Hypergraph, beliefs: Beliefs) -> None:
    for node in range(graph.basis_nodes[2]):
        store(beliefs.indecision, (node,), 0.0)
    for component in range(unsigned(0), unsigned(graph.basis_components[2])):
        later = load(beliefs.history, (HISTORY - 2, component)) + load(beliefs.history, (HISTORY - 1, component))
        odds, nodes = exp(later * 0.5), nodes_of(graph, component)
        share = odds / ((1 + odds) * (1 + odds) * float32(len(nodes)))
        for node in nodes:
            store(beliefs.indecision, (node,), load(beliefs.indecision, (node,)) + share)


@inner
def _prior(stated: Floats, by_lane: Floats, is_by_lane: bool, index: int) -> Any:
    return load(by_lane, (index,)) if is_by_lane else spread(stated[index])


@inner
def _hear_partners(
    graph: Hypergraph, beliefs: Beliefs, component: int, lone_by_lane: bool, links_by_lane: bool
) -> None:
    field = _prior(graph.priors.lone, beliefs.priors.lone, lone_by_lane, component)
    for link in links_of(graph, component):
        lift = load(beliefs.lifts, (graph.priors.partners[link],))
        field = field + lift * _prior(graph.priors.linked, beliefs.priors.linked, links_by_lane, link)
    store(beliefs.odds, (component,), load(beliefs.odds, (component,)) * (field / load(beliefs.fields, (component,))))
    store(beliefs.fields, (component,), field)


@inner
def _check(graph: Hypergraph, beliefs: Beliefs, node: int) -> None:
    """`even` and `odd` weigh the parities of the components on one side. Products from both sides leave each out."""
    first = unsigned(graph.node_starts[node])
    count = unsigned(graph.node_starts[node + unsigned(1)]) - first
    scratch = beliefs.scratch
    odd = load(beliefs.defects, (node,))
    even = 1 - odd
    for k in range(unsigned(0), count):
        odds = load(beliefs.odds, (graph.node_components[first + k],)) / load(beliefs.messages, (first + k,))
        store(scratch, (k, 0), odds)
        store(scratch, (k, 1), even)
        store(scratch, (k, 2), odd)
        odds = lesser(odds, spread(_MOST_INPUT))
        even, odd = even + odd * odds, odd + even * odds
    even = spread(1.0)
    odd = spread(0.0)
    for step in range(unsigned(0), count):
        k = count - step - unsigned(1)
        odds = load(scratch, (k, 0))
        even_before = load(scratch, (k, 1))
        odd_before = load(scratch, (k, 2))
        implied = (even_before * odd + odd_before * even) / (even_before * even + odd_before * odd)
        message = clip(implied, 1 / _SUREST, _SUREST)
        store(beliefs.messages, (first + k,), message)
        store(beliefs.odds, (graph.node_components[first + k],), clip(odds * message, 1e-30, 1e30))
        odds = lesser(odds, spread(_MOST_INPUT))
        even, odd = even + odd * odds, odd + even * odds
