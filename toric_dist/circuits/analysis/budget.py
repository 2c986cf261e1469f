"""What a failure rate is owed to.

A source's *slope* is the derivative of the rate's logarithm by that of its noise. For Poisson faults, that is exactly
how many more of its faults a failing shot has than any shot. The slopes add up to that of the whole noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import stdtrit

from toric_dist.circuits.analysis.faults import FaultModel, rates_of
from toric_dist.circuits.analysis.sources import NoiseSource, Origins
from toric_dist.circuits.analysis.splitting import LINEAGES, Chains
from toric_dist.circuits.model.components import symptom_keys
from toric_dist.support.arrays import Floats

_CHANCE = 0.05
GROUPINGS: dict[str, Callable[[NoiseSource], Sequence[str]]] = {
    "noise": lambda source: [source.kind],
    "gate": lambda source: [source.gate],
    "qubit": lambda source: [str(qubit) for qubit in source.qubits],
}
"""A source is shared evenly among the groups that it belongs to."""


class Item(NamedTuple):
    name: str
    share: float
    error: float
    """One standard error of the share."""
    slope: float
    ranks: tuple[int, int]
    """The best and the worst that the error bars allow."""


def slopes_of(model: FaultModel, chains: Chains, goes_on: Callable[[], bool]) -> Floats:
    """(lineages, mechanisms), from the chains' shots for as long as it `goes_on`.

    Their mean is the estimate. A lineage departs from it in proportion to its size, so their spread gives the error.
    """
    counts, steps = np.zeros((LINEAGES, len(model.rates))), 0
    while not steps or goes_on():
        chains.move()
        np.add.at(counts, (chains.lineages[chains.faults.owners], chains.faults.mechanisms), 1 / chains.faults.shots)
        steps += 1
    mean = counts.sum(axis=0) / steps
    return np.asarray(mean - model.rates + LINEAGES * (counts / steps - chains.shares[:, None] * mean))


def budget_of(model: FaultModel, slopes: Floats, origins: Origins) -> dict[str, list[Item]]:
    """For each of the `GROUPINGS`, its items, the largest first. Errors with the same symptoms share by their rates."""
    keys = [symptom_keys(errors, model.detectors) for errors in (model.errors, origins.errors)]
    of_model, of_origins = np.split(np.unique(np.concatenate(keys), return_inverse=True)[1], [len(keys[0])])
    size = sum(map(len, keys))
    rates = rates_of(origins.errors.probabilities)
    parts = rates / np.bincount(of_origins, rates, size)[of_origins]
    pooled = (np.bincount(of_model, own, size)[of_origins] * parts for own in slopes)
    by_source = np.array([np.bincount(origins.owners, own, len(origins.sources)) for own in pooled], float)
    return {name: _items(by_source, list(map(groups, origins.sources))) for name, groups in GROUPINGS.items()}


def _items(by_source: Floats, groups: list[Sequence[str]]) -> list[Item]:
    counts = np.array([len(own) for own in groups])
    names, columns = np.unique([name for own in groups for name in own], return_inverse=True)
    sources = np.repeat(np.arange(len(groups)), counts)
    slopes = by_source @ scipy.sparse.csr_array((1 / counts[sources], (sources, columns)), (len(groups), len(names)))
    totals = by_source.sum(axis=1, keepdims=True)
    shares = slopes.mean(axis=0) / totals.mean()
    errors = (slopes - shares * totals).std(axis=0, ddof=1) / np.sqrt(len(slopes)) / abs(totals.mean())
    # Wide enough that, among so many, hardly any is told apart by chance.
    margins = errors * stdtrit(len(slopes) - 1, 1 - _CHANCE / len(names)) / np.sqrt(2)
    lows, highs = shares - margins, shares + margins
    best = 1 + len(names) - np.searchsorted(np.sort(lows), highs, side="right")
    worst = len(names) - np.searchsorted(np.sort(highs), lows)
    ranks = zip(best.tolist(), worst.tolist(), strict=True)
    items = map(Item, names.tolist(), shares.tolist(), errors.tolist(), slopes.mean(axis=0).tolist(), ranks)
    return sorted(items, key=lambda item: -item.share)


def surely_among_the_first(items: list[Item], count: int) -> list[Item]:
    return [item for item in items if item.ranks[1] <= count]
