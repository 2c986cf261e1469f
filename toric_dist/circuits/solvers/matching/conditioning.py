"""Belief propagation again, with one basis held to a candidate correction.

The first beliefs mix all candidates, and so blur how well each explains the other basis. Here an edge's field is
taken once under each of the two corrections that a cycle tells apart. The mean of the two logarithms, summed over the
logical cycle, estimates the difference in their likelihoods, as the trapezoid rule would.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.matching.beliefs import (
    EdgeBeliefs,
    exchange,
    forget,
    tell_mechanisms,
    unpack,
    update_fields,
)
from toric_dist.circuits.solvers.matching.features import CONDITIONED, CONDITIONED_ROUNDS
from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.weighing.proposals import SIGN, Proposals, scaled_log
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import inner, int64, stage
from toric_dist.support.lanes import LANES_32, store

_SWEEPS = 3
_ON = 1e6
_OFF = 1e-2  # not zero, so that a partner which only this edge could explain is still explained
_UNCHANGED = -1


class Candidates(NamedTuple):
    """One in each lane: a shot's correction, with the logical cycle of one rank applied at each of its sites."""

    first_logicals: Indices
    logical_counts: Indices
    ranks: Indices


def condition(graph: Graph, beliefs: EdgeBeliefs, shots: Shots, proposals: Proposals) -> None:
    """Fill in the last features. Sites lie apart, so one lane serves a logical cycle of each."""
    logicals = proposals.logicals
    bases = np.searchsorted(graph.basis_edges, proposals.edges[logicals["start"]], side="right") - 1
    for basis in range(1, len(graph.basis_edges) - 1):
        own = logicals[bases == basis]
        _, firsts, counts = np.unique(own["shot"], return_index=True, return_counts=True)
        lanes = np.maximum.reduceat(own["rank"], firsts) + 2
        ranks = np.arange(lanes.sum()) - np.repeat(np.cumsum(lanes) - lanes, lanes) + _UNCHANGED
        candidates = Candidates(np.repeat(firsts, lanes), np.repeat(counts, lanes), ranks)
        _condition(graph, beliefs, shots, proposals._replace(logicals=own), basis, candidates)


@stage
def _condition(
    graph: Graph, beliefs: EdgeBeliefs, shots: Shots, proposals: Proposals, held: int, candidates: Candidates
) -> None:
    for first in range(0, len(candidates.ranks), LANES_32):
        lanes = min(LANES_32, len(candidates.ranks) - first)
        forget(beliefs)
        for edge in range(graph.basis_edges[held], graph.basis_edges[held + 1]):
            store(beliefs.from_nodes, (2 * edge,), _OFF)
        for lane in range(lanes):
            _hold(graph, beliefs, shots, proposals, held, candidates, first + lane)
        for round_ in range(CONDITIONED_ROUNDS):
            tell_mechanisms(graph, beliefs, held)
            for basis in range(len(graph.basis_edges) - 1):
                if basis != held:
                    exchange(graph, beliefs, basis, int64(_SWEEPS))
            update_fields(graph, beliefs, held)
            for lane in range(lanes):
                _read(beliefs, proposals, candidates, first + lane, CONDITIONED + 2 * round_)


@inner
def _logicals_of(proposals: Proposals, candidates: Candidates, index: int) -> range:
    return range(candidates.first_logicals[index], candidates.first_logicals[index] + candidates.logical_counts[index])


@inner
def _hold(
    graph: Graph,
    beliefs: EdgeBeliefs,
    shots: Shots,
    proposals: Proposals,
    held: int,
    candidates: Candidates,
    index: int,
) -> None:
    lane = index % LANES_32
    shot = proposals.logicals[candidates.first_logicals[index]].shot
    unpack(graph, shots, shot, beliefs, lane)
    for edge in proposals.corrections[proposals.starts[shot] : proposals.starts[shot + 1]]:
        if graph.basis_edges[held] <= edge < graph.basis_edges[held + 1]:
            beliefs.from_nodes[2 * edge, lane] = _ON
    for number in _logicals_of(proposals, candidates, index):
        logical = proposals.logicals[number]
        if logical.rank == candidates.ranks[index]:
            for k in range(logical.start, logical.stop):
                beliefs.from_nodes[2 * proposals.edges[k], lane] = _ON if proposals.features[k, SIGN] > 0 else _OFF


@inner
def _read(beliefs: EdgeBeliefs, proposals: Proposals, candidates: Candidates, index: int, column: int) -> None:
    """An edge's field under its own correction goes into `column`, and under its rival into the next."""
    rank = candidates.ranks[index]
    for number in _logicals_of(proposals, candidates, index):
        logical = proposals.logicals[number]
        if rank == _UNCHANGED or rank == logical.rank:
            for k in range(logical.start, logical.stop):
                is_rival = (proposals.features[k, SIGN] > 0) == (rank == _UNCHANGED)
                field = beliefs.fields[proposals.edges[k], index % LANES_32]
                proposals.features[k, column + is_rival] = scaled_log(field)
