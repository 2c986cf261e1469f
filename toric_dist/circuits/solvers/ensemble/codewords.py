"""Light sets of components that flip no detector but change the class, by exhaustive search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.branching import MOST_FOUND, Limits, new_branching, rivals_of
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES, new_pool
from toric_dist.support.arrays import Indices

_ANY_WEIGHT = 1e9


class Step(NamedTuple):
    codewords: list[Indices]
    """In the model's numbers."""
    is_complete: bool


def codewords_of(graph: Hypergraph, most: int, budget: int) -> Iterator[Step]:
    """Those of at most so many components, each once. A step starts from one component, and has the `budget`."""
    work, pool = new_branching(graph), new_pool(MOST_FOUND, MOST_FOUND * most)
    for start in np.flatnonzero(graph.masks):
        pool.counts[:] = 0
        is_within_budget = rivals_of(graph, work, start, Limits(most - 1, budget, _ANY_WEIGHT), pool)
        rests = (pool.components[entry["start"] : entry["stop"]] for entry in pool.entries[: pool.counts[ENTRIES]])
        codewords = [graph.components[np.append(start, rest)] for rest in rests]
        yield Step(codewords, is_within_budget and len(codewords) < MOST_FOUND)
