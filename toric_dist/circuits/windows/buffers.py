"""How far a window must see beyond what it commits, in detectors."""

import math

import numpy as np

from toric_dist.circuits.errors.parts import NO_PART, PartModel, extents_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.matching.crossings import crossings_of
from toric_dist.circuits.matching.first_stage import weights_of
from toric_dist.circuits.matching.gaps import lightest_crossing
from toric_dist.support.arrays import Indices

_HOPS_OF_DISTANCE = 0.8  # the reach exceeds a round by about as much


def mechanism_extents(model: PartModel, parts: Indices) -> tuple[Indices, Indices]:
    """The first and the last detector of each row of `parts`."""
    firsts, lasts = extents_of(model)
    return np.append(firsts, model.detectors)[parts].min(axis=1), np.append(lasts, 0)[parts].max(axis=1)


def reach_of(problem: Problem) -> int:
    """The most that the detectors of one error, or of one erasure with its herald, lie apart. About a round."""
    firsts, lasts = mechanism_extents(problem.parts, problem.parts.parts)
    is_known = (problem.erased != NO_PART).any(axis=1)
    heralds = problem.heralds[is_known]
    erased_firsts, erased_lasts = mechanism_extents(problem.parts, problem.erased[is_known])
    spans = np.concatenate([lasts - firsts, erased_lasts - heralds, heralds - erased_firsts])
    return int(spans.max(initial=0)) + 1


def buffer_of(problem: Problem, reach: int) -> int:
    """A chain of errors across it is no likelier than a logical error, and no shorter.

    Where logical errors run along time, as in a stability experiment, that is the whole shot.
    """
    if not problem.is_matchable:  # the distance is unknown, but hardly a code's exceeds the root of its checks
        return reach * (1 + math.isqrt(reach))
    graph = problem.graph
    crossings = crossings_of(graph)
    weights = weights_of(graph.prior_odds)
    firsts, lasts = extents_of(problem.parts)
    paces = ((lasts - firsts)[graph.parts] / np.maximum(weights, 0.1))[graph.layer_edges[1] :]
    by_weight = lightest_crossing(crossings, weights) * paces.max(initial=0)
    by_faults = lightest_crossing(crossings, np.ones_like(weights)) * _HOPS_OF_DISTANCE * reach
    return math.ceil(max(by_weight, by_faults, 3 * reach))
