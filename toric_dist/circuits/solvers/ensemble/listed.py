"""What a list of light logical operators says of the classes that a search has missed."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs
from toric_dist.circuits.solvers.ensemble.correction import Correction, log_odds_of, own_part
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import copy
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, keep
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.support.arrays import Indices
from toric_dist.support.compiled import called, int64, unsigned


class Listed(NamedTuple):
    operators: Indices
    starts: Indices
    through: Indices
    """Component v is in the operators `through[starts[v] : starts[v + 1]]`."""


def listed_in(graph: Hypergraph, operators: Indices | None = None) -> Listed:
    """The `operators` are in the model's numbers."""
    numbers = np.append(np.argsort(graph.components), NONE).astype(np.int32)
    rows = numbers[np.zeros((0, 1), int) if operators is None else operators]
    owners, places = np.nonzero(rows != NONE)
    entries = np.ones(len(owners), bool), (rows[owners, places], owners)
    through = scipy.sparse.csr_array(entries, (len(graph.components), len(rows) + 1))
    return Listed(rows, through.indptr.astype(np.uint32), through.indices.astype(np.uint32))


def floor_of(graph: Hypergraph, operators: Indices) -> float:
    """The summed odds that one of them strikes whole, which no detector shows."""
    odds = graph.priors.lone[np.argsort(graph.components)].clip(max=1)
    return float(np.append(odds, 1)[operators].prod(axis=1).sum())


@called
def meet_listed(
    graph: Hypergraph,
    beliefs: Beliefs,
    lane: int,
    correction: Correction,
    work: Recombination,
    tuning: Tuning,
    listed: Listed,
) -> float:
    """Keep the close ones as cycles, and return the summed odds of the others, by the first look's fields.

    An operator comes up once for each component that it shares with the correction.
    """
    total, least = 0.0, math.exp(-tuning.listed)
    for own in own_part(correction):
        for operator in listed.through[listed.starts[own] : listed.starts[own + 1]]:
            gained, lost, shared, size = 1.0, 1.0, 0, 0
            for component in listed.operators[operator]:
                if component == NONE:
                    break
                is_taken, odds = correction.taken[unsigned(component)], beliefs.fields[unsigned(component), lane]
                gained, lost = gained * (1 if is_taken else odds), lost * (odds if is_taken else 1)
                shared, size = shared + is_taken, size + 1
            if gained > least * lost:
                cycle = work.joint[: copy(listed.operators[operator, :size], work.joint, int64(0))]
                keep(graph, correction, work, cycle, log_odds_of(graph, correction, cycle))
            elif lost:
                total += gained / lost / shared
    return total
