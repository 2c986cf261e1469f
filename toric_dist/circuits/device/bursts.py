"""Shots that something far beyond the circuit's noise has struck, as a cosmic ray does.

A few of them correlate every detector with every other, which a fit would take for errors of every shot.
"""

import itertools

import numpy as np

from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.rates import component_rates
from toric_dist.support.arrays import Bits, Flags, Floats

_UNMISTAKABLE = 5.5  # standard deviations
_SUSPECT = 3.8
_FEWEST_BURSTS = 3
_SHORTEST_STRETCH = 6  # bytes of a shot, in which a brief burst stands out
_SHOTS_AT_ONCE = 4096


def struck_by_bursts(events: Bits, prior: ComponentModel) -> Flags:
    """(shots,). Unless some are unmistakable, none is suspected."""
    sizes = (prior.ends != prior.detectors).sum(axis=1)
    cluster = np.average(sizes, weights=component_rates(prior) * sizes)
    excess: Floats = np.zeros(len(events))
    for stretches in (1, 3, 9, 27):
        if stretches == 1 or events.shape[1] >= stretches * _SHORTEST_STRETCH:
            for start, stop in itertools.pairwise(np.linspace(0, events.shape[1], stretches + 1).astype(int)):
                excess = np.maximum(excess, _excess(events[:, start:stop], cluster))
    return np.asarray((excess > _SUSPECT) & ((excess > _UNMISTAKABLE).sum() >= _FEWEST_BURSTS))


def _excess(events: Bits, cluster: float) -> Floats:
    """Of each shot's count of events. The root of a count has one spread at any noise, which its clusters set."""
    blocks = (events[first : first + _SHOTS_AT_ONCE] for first in range(0, len(events), _SHOTS_AT_ONCE))
    roots = np.sqrt(1 + np.concatenate([np.bitwise_count(block).sum(axis=1) for block in blocks]))
    lower, median = np.quantile(roots, [0.16, 0.5])
    return np.asarray((roots - median) / max(median - lower, np.sqrt(cluster) / 2))
