"""Belief propagation over components of any size, in 16 lanes: members of one shot, or fewer members of several.

Each member has its own noise on the components' odds, so that the members settle on different explanations. Checks
speak one after another. A component hears the other basis through its partners, of which at most one is taken to have
struck with it. That needs one message a component, and not one a mechanism, and decodes as well.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.odds import Odds, change, link_lanes, new_odds, reset
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import called, inner, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, load, log, spread, store
from toric_dist.support.words import bit_at

_NOISE = 0.7  # the spread of its logarithm
_NOISE_ROWS = 1021  # components this far apart share their noise
_SUREST = 4e3  # odds, of a check's message
_MOST_INPUT = 1e4


class Beliefs(NamedTuple):
    """The last axis of each array is the lanes."""

    defects: Floats
    """(nodes,): 0 or 1."""
    priors: Odds
    fields: Floats
    """(components,): the odds of each, knowing the other basis but not its own checks."""
    odds: Floats
    """(components,): knowing all, with the member's noise."""
    log_odds: Floats
    """(components,): their mean over the later rounds."""
    lifts: Floats
    """(components,): how much likelier its checks make each of its mechanisms."""
    messages: Floats
    """From each node to each of its components."""
    scratch: Floats


def new_beliefs(graph: Hypergraph) -> Beliefs:
    components = len(graph.components)
    shapes = [*[(components,)] * 4, (len(graph.node_components),), (np.diff(graph.node_starts).max(), 3)]
    defects, *others = (aligned_lanes(shape, np.float32) for shape in [(len(graph.detectors),), *shapes])
    return Beliefs(defects, new_odds(graph.priors), *others)


def noise_for(members: int) -> Floats:
    """(2, rows, lanes): for a shot's first lanes, of which the very first has none; and for any further ones."""
    drawn = np.random.default_rng(members).lognormal(0, _NOISE, (2, _NOISE_ROWS, min(members, LANES_32)))
    drawn[0, :, 0] = 1
    noise = aligned_lanes((2, _NOISE_ROWS), np.float32)
    noise[:] = np.tile(drawn, max(1, LANES_32 // members))
    return noise


@inner
def unpack(graph: Hypergraph, shots: Shots, shot: int, beliefs: Beliefs, lanes: range) -> None:
    for node, detector in enumerate(graph.detectors):
        for lane in lanes:
            beliefs.defects[node, lane] = bit_at(shots.events, shot, detector)
    if not lanes.start:
        reset(graph.priors, beliefs.priors)
    change(graph.priors, beliefs.priors, shots.changes, shot, lanes)


@called
def propagate(graph: Hypergraph, beliefs: Beliefs, noise: Floats, batch: int, rounds: int) -> None:
    """Each `batch` of a shot's members gets other noise."""
    for component in range(len(graph.components)):
        store(beliefs.odds, (component,), load(noise, (min(batch, 1), (component + 389 * batch) % _NOISE_ROWS)))
        store(beliefs.fields, (component,), 1.0)
        store(beliefs.lifts, (component,), 1.0)
        store(beliefs.log_odds, (component,), 0.0)
    for tanner_edge in range(len(beliefs.messages)):
        store(beliefs.messages, (tanner_edge,), 1.0)
    first_counted = rounds // 3
    for round_ in range(rounds):
        share = (round_ >= first_counted) / (rounds - first_counted)
        for basis in range(2):
            components = range(unsigned(graph.basis_components[basis]), unsigned(graph.basis_components[basis + 1]))
            for component in components:
                _hear_partners(graph, beliefs, component)
            for node in range(unsigned(graph.basis_nodes[basis]), unsigned(graph.basis_nodes[basis + 1])):
                _check(graph, beliefs, node)
            for component in components:
                _conclude(graph, beliefs, component, share)


@inner
def _hear_partners(graph: Hypergraph, beliefs: Beliefs, component: int) -> None:
    field = load(beliefs.priors.lone, (component,))
    for link in range(unsigned(graph.priors.starts[component]), unsigned(graph.priors.starts[component + unsigned(1)])):
        field = field + load(beliefs.lifts, (graph.priors.partners[link],)) * link_lanes(
            graph.priors, beliefs.priors, link
        )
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
        odds = clip(odds, 0, _MOST_INPUT)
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
        odds = clip(odds, 0, _MOST_INPUT)
        even, odd = even + odd * odds, odd + even * odds


@inner
def _conclude(graph: Hypergraph, beliefs: Beliefs, component: int, share: float) -> None:
    odds = load(beliefs.odds, (component,))
    prior = load(beliefs.priors.total, (component,))
    store(beliefs.lifts, (component,), odds / (load(beliefs.fields, (component,)) + odds * prior))
    if share:
        store(beliefs.log_odds, (component,), load(beliefs.log_odds, (component,)) + clip(log(odds), -40, 4) * share)
