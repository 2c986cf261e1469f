"""A fair hearing for corrections that branching found: each gets the correction of the other basis that suits it.

The members' candidates for that basis suit their own beliefs, and would make any rival look unlikely.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs
from toric_dist.circuits.solvers.ensemble.branching import MOST_FOUND
from toric_dist.circuits.solvers.ensemble.degeneracy import Degeneracy, log_odds_of_pair
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.osd import Osd, solve
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool, add, new_pool
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, recombine
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned

_MOST_RIVALS = 8
_FIRST = 10.0  # added to a partner's log odds, it ranks above any belief


class Pairing(NamedTuple):
    found: Pool
    """What branching found, in basis 1."""
    partners: Pool
    best: Indices
    """(2, components): the likeliest pair so far."""
    lengths: Indices
    saved: Floats
    """(2, components): a lane's fields and log odds in basis 0."""


def new_pairing(graph: Hypergraph) -> Pairing:
    count = len(graph.components)
    return Pairing(
        found=new_pool(MOST_FOUND, 64 * MOST_FOUND),
        partners=new_pool(3, 3 * count),
        best=np.zeros((2, count + 1), np.uint32),
        lengths=np.zeros(2, np.int64),
        saved=np.zeros((2, count), np.float32),
    )


@called
def recombine_with_found(
    graph: Hypergraph,
    beliefs: Beliefs,
    osd: Osd,
    work: Recombination,
    degeneracy: Degeneracy,
    pairing: Pairing,
    candidates: tuple[Pool, Pool],
    lane: int,
    floor: float,
) -> None:
    """Add them to the candidates, and recombine again from the likeliest pair."""
    others, own = work.correction[0, : work.lengths[0]], work.correction[1, : work.lengths[1]]
    highest = log_odds_of_pair(graph, work, degeneracy, others, own)
    _keep(pairing, others, own)
    mask, rivals, has_rival_won = unsigned(0), 0, False
    for component in own:
        mask ^= graph.masks[component]
    for entry in pairing.found.entries[: pairing.found.counts[ENTRIES]]:
        rival = pairing.found.components[entry.start : entry.stop]
        add(graph, candidates[1], rival, int64(0))
        if entry.mask == mask or rivals == _MOST_RIVALS:
            continue
        rivals += 1
        _find_partners(graph, beliefs, osd, work, pairing, rival, lane, floor)
        for partner in pairing.partners.entries[: pairing.partners.counts[ENTRIES]]:
            others = pairing.partners.components[partner.start : partner.stop]
            add(graph, candidates[0], others, int64(0))
            log_odds = log_odds_of_pair(graph, work, degeneracy, others, rival)
            if log_odds > highest:
                highest, has_rival_won = log_odds, True
                _keep(pairing, others, rival)
    start = pairing.best[0, : pairing.lengths[0]], pairing.best[1, : pairing.lengths[1]]
    # Recombining weighs pairs more coarsely, and would go back to where it was.
    recombine(graph, work, candidates, start, not has_rival_won)


@inner
def _keep(pairing: Pairing, others: Indices, own: Indices) -> None:
    for basis, components in enumerate((others, own)):
        pairing.lengths[basis] = len(components)
        for place, component in enumerate(components):
            pairing.best[basis, place] = component


@called
def _find_partners(
    graph: Hypergraph,
    beliefs: Beliefs,
    osd: Osd,
    work: Recombination,
    pairing: Pairing,
    rival: Indices,
    lane: int,
    floor: float,
) -> None:
    """By OSD of basis 0, under the odds that hold if the rival has struck. The lane is left as it was."""
    fields, log_odds = beliefs.fields, beliefs.log_odds
    for component in range(graph.basis_components[1]):
        pairing.saved[0, component], pairing.saved[1, component] = fields[component, lane], log_odds[component, lane]
        fields[component, lane] = work.lone_odds[component]
    for component in rival:
        for link in range(graph.priors.starts[component], graph.priors.starts[component + 1]):
            partner = graph.priors.partners[link]
            fields[partner, lane] = min(0.5, fields[partner, lane] + work.link_odds[link] / work.lone_odds[component])
            log_odds[partner, lane] = max(log_odds[partner, lane], _FIRST + math.log(fields[partner, lane]))
    pairing.partners.counts[:] = 0
    solve(graph, beliefs, osd, int64(0), lane, floor, pairing.partners)
    for component in range(graph.basis_components[1]):
        fields[component, lane], log_odds[component, lane] = pairing.saved[0, component], pairing.saved[1, component]
