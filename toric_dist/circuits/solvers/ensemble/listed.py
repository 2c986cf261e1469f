"""What a list of light logical operators says of the classes that a search has missed."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES
from toric_dist.circuits.solvers.ensemble.recombination import Recombination
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import called, inner, unsigned

_FAINTEST, _STRONGEST = 1e-9, 1e6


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
def unmet_rivals(graph: Hypergraph, work: Recombination, listed: Listed) -> float:
    """Their summed odds. An operator comes up once for each component that it shares with the correction."""
    total, found = 0.0, work.cycles[1].entries[: work.cycles[1].counts[ENTRIES]]
    for own in work.correction[1, : work.lengths[1]]:
        for operator in listed.through[listed.starts[own] : listed.starts[own + 1]]:
            gained, lost, shared = 1.0, 1.0, 0
            for component in listed.operators[operator]:
                if component == NONE:
                    break
                is_taken, odds = work.taken[unsigned(component)], work.odds[unsigned(component)]
                gained, lost, shared = (
                    gained * (1 if is_taken else odds),
                    lost * (odds if is_taken else 1),
                    shared + is_taken,
                )
            if gained > _FAINTEST * lost and not _is_among(graph, listed.operators[operator], found):
                total += min(gained / lost, _STRONGEST) / shared
    return total


@inner
def _is_among(graph: Hypergraph, operator: Indices, cycles: Array) -> bool:
    key, is_found = unsigned(0), False
    for component in operator:
        key ^= graph.keys[component] * unsigned(component != NONE)
    for cycle in cycles:
        is_found |= cycle.key == key
    return is_found
