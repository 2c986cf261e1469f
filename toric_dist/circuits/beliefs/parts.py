"""Belief propagation over parts of any size, in 16 lanes: copies of one shot, or fewer copies of several.

Each copy has its own noise on the parts' odds, so that the copies settle on different explanations. Checks speak one
after another. A part hears the other layer through its partners, of which at most one is taken to have struck with it.
That needs one message a part, and not one a mechanism, and decodes as well.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.evidence import Evidence, has_fired, raised
from toric_dist.circuits.errors.hypergraph import Hypergraph
from toric_dist.support.arrays import Floats
from toric_dist.support.compiled import inner, stage, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, clip, load, log, spread, store

_NOISE = 0.7  # the spread of its logarithm
_NOISE_ROWS = 1021  # parts this far apart share their noise
_SUREST = 4e3  # odds, of a check's message
_MOST_INPUT = 1e4


class Beliefs(NamedTuple):
    """The last axis of each array is the lanes."""

    defects: Floats
    """(nodes,): 0 or 1."""
    lone_odds: Floats
    """(parts,): the hypergraph's, raised by each shot's soft evidence."""
    fields: Floats
    """(parts,): the odds of each, knowing the other layer but not its own checks."""
    odds: Floats
    """(parts,): knowing all, with the copy's noise."""
    log_odds: Floats
    """(parts,): their mean over the later rounds."""
    lifts: Floats
    """(parts,): how much likelier its checks make each of its mechanisms."""
    messages: Floats
    """From each node to each of its parts."""
    scratch: Floats


def new_beliefs(graph: Hypergraph) -> Beliefs:
    parts = len(graph.parts)
    shapes = [(len(graph.detectors),), *[(parts,)] * 5, (len(graph.node_parts),), (np.diff(graph.node_starts).max(), 3)]
    beliefs = Beliefs._make(aligned_lanes(shape, np.float32) for shape in shapes)
    beliefs.lone_odds[:] = graph.lone_odds[:, None]
    return beliefs


def noise_for(copies: int) -> Floats:
    """(2, rows, lanes): for a shot's first lanes, of which the very first has none; and for any further ones."""
    drawn = np.random.default_rng(copies).lognormal(0, _NOISE, (2, _NOISE_ROWS, min(copies, LANES_32)))
    drawn[0, :, 0] = 1
    noise = aligned_lanes((2, _NOISE_ROWS), np.float32)
    noise[:] = np.tile(drawn, max(1, LANES_32 // copies))
    return noise


@inner
def unpack(graph: Hypergraph, evidence: Evidence, shot: int, beliefs: Beliefs, lanes: range) -> None:
    for node, detector in enumerate(graph.detectors):
        for lane in lanes:
            beliefs.defects[node, lane] = has_fired(evidence.events, shot, detector)
    for k, part in enumerate(evidence.soft_parts):
        for lane in lanes:
            beliefs.lone_odds[part, lane] = raised(graph.lone_odds[part], evidence.soft_chances[shot, k])


@stage
def propagate(graph: Hypergraph, beliefs: Beliefs, noise: Floats, batch: int, rounds: int) -> None:
    """Each `batch` of a shot's copies gets other noise."""
    for part in range(len(graph.parts)):
        store(beliefs.odds, (part,), load(noise, (min(batch, 1), (part + 389 * batch) % _NOISE_ROWS)))
        store(beliefs.fields, (part,), 1.0)
        store(beliefs.lifts, (part,), 1.0)
        store(beliefs.log_odds, (part,), 0.0)
    for socket in range(len(beliefs.messages)):
        store(beliefs.messages, (socket,), 1.0)
    first_counted = rounds // 3
    for round_ in range(rounds):
        share = (round_ >= first_counted) / (rounds - first_counted)
        for layer in range(2):
            parts = range(unsigned(graph.layer_parts[layer]), unsigned(graph.layer_parts[layer + 1]))
            for part in parts:
                _hear_partners(graph, beliefs, part)
            for node in range(unsigned(graph.layer_nodes[layer]), unsigned(graph.layer_nodes[layer + 1])):
                _check(graph, beliefs, node)
            for part in parts:
                _conclude(graph, beliefs, part, share)


@inner
def _hear_partners(graph: Hypergraph, beliefs: Beliefs, part: int) -> None:
    field = load(beliefs.lone_odds, (part,))
    for link in range(unsigned(graph.link_starts[part]), unsigned(graph.link_starts[part + unsigned(1)])):
        field = field + load(beliefs.lifts, (graph.link_partners[link],)) * graph.link_odds[link]
    store(beliefs.odds, (part,), load(beliefs.odds, (part,)) * (field / load(beliefs.fields, (part,))))
    store(beliefs.fields, (part,), field)


@inner
def _check(graph: Hypergraph, beliefs: Beliefs, node: int) -> None:
    """`even` and `odd` weigh the parities of the parts on one side. Products from both sides leave each part out."""
    first = unsigned(graph.node_starts[node])
    count = unsigned(graph.node_starts[node + unsigned(1)]) - first
    scratch = beliefs.scratch
    odd = load(beliefs.defects, (node,))
    even = 1 - odd
    for k in range(unsigned(0), count):
        odds = load(beliefs.odds, (graph.node_parts[first + k],)) / load(beliefs.messages, (first + k,))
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
        store(beliefs.odds, (graph.node_parts[first + k],), clip(odds * message, 1e-30, 1e30))
        odds = clip(odds, 0, _MOST_INPUT)
        even, odd = even + odd * odds, odd + even * odds


@inner
def _conclude(graph: Hypergraph, beliefs: Beliefs, part: int, share: float) -> None:
    odds = load(beliefs.odds, (part,))
    prior = load(beliefs.lone_odds, (part,)) + (graph.prior_odds[part] - graph.lone_odds[part])
    store(beliefs.lifts, (part,), odds / (load(beliefs.fields, (part,)) + odds * prior))
    if share:
        store(beliefs.log_odds, (part,), load(beliefs.log_odds, (part,)) + clip(log(odds), -40, 4) * share)
