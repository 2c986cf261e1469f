"""When to search by branching, and a fair hearing for what that finds."""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs
from toric_dist.circuits.solvers.ensemble.branching import (
    MOST_FOUND,
    ROUNDING,
    Branching,
    Limits,
    branch,
    fewest_possible,
    new_branching,
)
from toric_dist.circuits.solvers.ensemble.correction import Correction, mask_of, own_part, whole
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of
from toric_dist.circuits.solvers.ensemble.osd import Depth, Osd, solve
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, Pool, components_of, copy, new_pool
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, absorb
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import called, inner, int64

_LIGHT_BUDGET = 20_000_000  # Tanner edges that branching may read for what might be a light error; some 10 ms
_RIVAL_BUDGET = 100_000
_SHORT = 3  # components
_FIRST = 10.0  # added to a partner's log odds, it ranks above any belief


class LightErrors(NamedTuple):
    branching: Branching
    found: Pool
    candidate: Indices
    fields: Floats
    """(components, 1)."""
    log_odds: Floats


def new_light_errors(graph: Hypergraph) -> LightErrors:
    count = len(graph.components)
    fields, log_odds = np.zeros((count, 1), np.float32), np.zeros(count, np.float32)
    found = new_pool(MOST_FOUND, 64 * MOST_FOUND)
    return LightErrors(new_branching(graph), found, np.zeros(count + 1, np.uint32), fields, log_odds)


@called
def seek_light_errors(
    graph: Hypergraph, correction: Correction, distance: int, budget: int, tuning: Tuning, work: LightErrors
) -> float:
    """Fill `found`, and return a lower bound on the components of any correction.

    At the first look, which has no `budget`, it seeks an error of less than half the distance, or else a close rival of
    a short correction. Later, it seeks any shorter correction.
    """
    own, found = own_part(correction), work.found
    bound = fewest_possible(graph, work.branching, own)
    count, fewest, correctable = len(own), math.ceil(bound - ROUNDING), (distance - 1) // 2
    found.counts[:] = 0
    if not budget and fewest <= correctable < count:
        branch(graph, work.branching, own, Limits(correctable, _LIGHT_BUDGET, math.inf), found)
    if not budget and not found.counts[ENTRIES] and 0 < distance <= 2 * count + 1 and count <= _SHORT:
        branch(graph, work.branching, own, Limits(count + 1, _RIVAL_BUDGET, tuning.close), found)
    if budget and max(fewest, correctable + 1) < count <= distance:
        branch(graph, work.branching, own, Limits(count - 1, budget, math.inf), found)
    return bound


@called
def hear(
    graph: Hypergraph,
    beliefs: Beliefs,
    lane: int,
    correction: Correction,
    osd: Osd,
    recombination: Recombination,
    tuning: Tuning,
    work: LightErrors,
) -> None:
    """Keep the cycles that lead to what was found. Each of another class gets its own correction of the other basis.

    The members' suit their own beliefs, and would make any rival look unlikely.
    """
    mask, heard = mask_of(graph, own_part(correction)), 0
    depth = Depth(tuning.floor, 0.0)
    for index in range(work.found.counts[ENTRIES]):
        rival = components_of(work.found, index)
        if work.found.entries[index].mask == mask or heard >= tuning.rivals or not graph.basis_components[1]:
            absorb(graph, correction, recombination, rival, own_part(correction))
            continue
        heard += 1
        _suppose(graph, beliefs.means[lane], correction, rival, work)
        partners = solve(graph, beliefs.defects, lane, work.fields, work.log_odds, int64(0), depth, osd)[0]
        size = copy(rival, work.candidate, copy(partners, work.candidate, int64(0)))
        absorb(graph, correction, recombination, work.candidate[:size], whole(correction))


@inner
def _suppose(graph: Hypergraph, log_odds: Floats, correction: Correction, rival: Indices, work: LightErrors) -> None:
    """The other basis's fields if the rival has struck, and an order in which its partners come first."""
    for component in range(graph.basis_components[1]):
        work.fields[component, 0], work.log_odds[component] = correction.lone[component], log_odds[component]
    for component in rival:
        for link in links_of(graph, component):
            partner = graph.priors.partners[link]
            field = min(0.5, work.fields[partner, 0] + correction.linked[link] / correction.lone[component])
            work.fields[partner, 0] = field
            work.log_odds[partner] = max(work.log_odds[partner], _FIRST + math.log(field))
