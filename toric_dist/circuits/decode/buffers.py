"""How far a window must see beyond what it commits, in detectors."""

import math

import numpy as np

from toric_dist.circuits.model.components import ComponentModel, extents_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import as_integers, summed
from toric_dist.circuits.solvers.matching.crossings import crossings_of
from toric_dist.circuits.solvers.matching.first_stage import weights_of
from toric_dist.circuits.solvers.matching.gaps import lightest_crossing
from toric_dist.circuits.solvers.matching.graph import graph_of
from toric_dist.support.arrays import Indices
from toric_dist.support.linear import Subspace

_HOPS_OF_DISTANCE = 0.8  # the reach exceeds a round by about as much


def mechanism_extents(model: ComponentModel) -> tuple[Indices, Indices]:
    """The first and the last detector of each mechanism."""
    firsts, lasts = extents_of(model)
    rows = model.components
    return np.append(firsts, model.detectors)[rows].min(axis=1), np.append(lasts, 0)[rows].max(axis=1)


def reach_of(model: ErrorModel) -> int:
    """The most that the detectors of one error lie apart, its herald included. About a round."""
    errors = summed(model.listing.errors) if len(model.heralds.detectors) else model.errors
    starts = np.unique(errors.detector_starts)
    firsts, lasts = mechanism_extents(model.components)
    spans = np.append(lasts - firsts, errors.detectors[starts[1:] - 1] - errors.detectors[starts[:-1]])
    return int(spans.max(initial=0)) + 1


def buffer_of(model: ErrorModel, reach: int) -> int:
    """A chain of errors across it is no likelier than a logical error, and no shorter.

    It also holds a logical operator of every class. Where one runs along time, as in a stability experiment, that is
    the whole shot.
    """
    # Where nothing can be matched the distance is unknown, but hardly a code's exceeds the root of its checks.
    buffer = _by_distance(model.components, reach) if model.is_matchable else reach * (1 + math.isqrt(reach))
    return _holding_logicals(model.components, buffer)


def _by_distance(model: ComponentModel, reach: int) -> int:
    graph = graph_of(model)
    crossings = crossings_of(graph)
    weights = weights_of(graph.priors.total)
    firsts, lasts = extents_of(model)
    paces = ((lasts - firsts)[graph.components] / np.maximum(weights, 0.1))[graph.basis_edges[1] :]
    by_weight = lightest_crossing(crossings, weights) * paces.max(initial=0)
    by_faults = lightest_crossing(crossings, np.ones_like(weights)) * _HOPS_OF_DISTANCE * reach
    return math.ceil(max(by_weight, by_faults, 3 * reach))


def _holding_logicals(model: ComponentModel, least: int) -> int:
    """The least length, from `least` on, such that logical operators of that length make up every class.

    Components are eliminated in order of time. Of two rows with one first detector, the pivot is the one whose
    components began later, so each cycle is found in its shortest form. A row's lowest bit is its first detector.
    """
    components = np.flatnonzero(model.bases[model.ends[:, 0]] > 0)
    components = components[np.argsort(model.ends[components, 0], kind="stable")]
    pivots: dict[int, tuple[int, int, int]] = {}
    short, long = Subspace(), []
    for component in components:
        ends = model.ends[component].tolist()
        first = began = ends[0]
        row = sum(1 << end - first for end in ends if end != model.detectors)
        [flips] = as_integers(model.flips[component, None])
        while row and first in pivots:
            other_began, other_row, other_flips = pivots[first]
            pivots[first] = max(pivots[first], (began, row, flips))
            began, row, flips = min(began, other_began), row ^ other_row, flips ^ other_flips
            gap = max(0, (row & -row).bit_length() - 1)
            first, row = first + gap, row >> gap
        if row:
            pivots[first] = began, row, flips
        elif ends[0] - began > least:
            long.append((ends[0] - began, flips))
        elif short.add(flips) and len(short) == model.observables:
            return least
    return max((length for length, flips in sorted(long) if short.add(flips)), default=least)
