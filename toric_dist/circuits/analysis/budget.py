"""What a failure rate is owed to.

A source's *slope* is the derivative of the rate's logarithm by that of its noise. For Poisson faults, that is exactly
how many more of its faults a failing shot has than any shot. The slopes add up to that of the whole noise.
Without a source, the rate is that of the failing shots which have none of its faults, over the chance of having none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array
from scipy.special import stdtrit

from toric_dist.circuits.analysis.faults import FaultModel, rates_of
from toric_dist.circuits.analysis.splitting import LINEAGES, Chains
from toric_dist.circuits.model.channels import NoiseSource, origins_of, script_of
from toric_dist.circuits.model.components import symptom_keys
from toric_dist.support.arrays import Array, Floats

_CHANCE = 0.05
_SCALINGS = 300  # steps of expectation-maximization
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
    gain: float | None = None
    gain_error: float | None = None
    """Of a gate: the share of the failures that would go if it had no noise, and one standard error."""


def budget_of(
    model: FaultModel, chains: Chains, circuit: stim.Circuit, goes_on: Callable[[], bool]
) -> dict[str, list[Item]]:
    """For each of the `GROUPINGS`, its items, the largest first; from the chains' shots for as long as it `goes_on`."""
    sources, parts = _parts_of(model, circuit)
    groupings = {name: _grouped(list(map(groups, sources))) for name, groups in GROUPINGS.items()}
    of_gates = csr_array(parts @ groupings["gate"][1])
    spared = of_gates.copy()
    spared.data = np.log1p(-np.minimum(spared.data, 1 - 1e-12))
    counts, struck, steps = np.zeros((LINEAGES, len(model.rates))), np.zeros((LINEAGES, spared.shape[1])), 0
    while not steps or goes_on():
        chains.move()
        faults = chains.faults
        np.add.at(counts, (chains.lineages[faults.owners], faults.mechanisms), 1 / faults.shots)
        logs = (faults.as_matrix(len(model.rates)) @ spared).tocoo()
        np.add.at(struck, (chains.lineages[logs.row], logs.col), -np.expm1(logs.data) / faults.shots)
        steps += 1
    by_source = (_by_lineage(counts / steps, chains) - model.rates) @ parts
    budget = {name: _items(by_source, *own) for name, own in groupings.items()}
    gains = 1 - (1 - _by_lineage(struck / steps, chains)) * np.exp(np.minimum(model.rates @ of_gates, 50))
    figures = zip(gains.mean(axis=0).tolist(), (gains.std(axis=0, ddof=1) / LINEAGES**0.5).tolist(), strict=True)
    budget["gate"] = [
        item._replace(gain=own[0], gain_error=own[1]) for item, own in zip(budget["gate"], figures, strict=True)
    ]
    return {name: sorted(items, key=lambda item: -item.share) for name, items in budget.items()}


def _by_lineage(sums: Floats, chains: Chains) -> Floats:
    """Their mean is the total. A lineage departs from it in proportion to its size, so their spread gives the error."""
    total = sums.sum(axis=0)
    return np.asarray(total + LINEAGES * (sums - chains.shares[:, None] * total))


def _parts_of(model: FaultModel, circuit: stim.Circuit) -> tuple[list[NoiseSource], csr_array]:
    """(mechanisms, sources): the share of each that is owed to each.

    A model that has learned a device has other rates than its circuit, so the sources are first scaled to explain them.
    """
    script = script_of(circuit)
    sources = list(dict.fromkeys(own.source for own in script if own.source))
    numbers: dict[object, int] = {source: number for number, source in enumerate(sources)}
    errors, owners = origins_of(script, lambda channel: numbers[channel.source])
    keys = [symptom_keys(own, model.detectors) for own in (model.errors, errors)]
    of_model, of_origins = np.split(np.unique(np.concatenate(keys), return_inverse=True)[1], [len(keys[0])])
    stated = csr_array((rates_of(errors.probabilities), (of_origins, owners)), (sum(map(len, keys)), len(numbers)))
    wanted, factors = np.bincount(of_model, model.rates, stated.shape[0]), np.ones(len(numbers))
    for _ in range(_SCALINGS):
        factors *= (wanted / np.maximum(stated @ factors, 1e-300)) @ stated / np.maximum(stated.sum(axis=0), 1e-300)
    parts = stated * factors / np.maximum(stated @ factors, 1e-300)[:, None]
    return sources, csr_array(parts)[of_model]


def _grouped(groups: list[Sequence[str]]) -> tuple[Array, csr_array]:
    """The names, and (sources, names)."""
    counts = np.array([len(own) for own in groups])
    names, columns = np.unique([name for own in groups for name in own], return_inverse=True)
    sources = np.repeat(np.arange(len(groups)), counts)
    return names, csr_array((1 / counts[sources], (sources, columns)), (len(groups), len(names)))


def _items(by_source: Floats, names: Array, groups: csr_array) -> list[Item]:
    slopes = by_source @ groups
    totals = by_source.sum(axis=1, keepdims=True)
    shares = slopes.mean(axis=0) / totals.mean()
    errors = (slopes - shares * totals).std(axis=0, ddof=1) / np.sqrt(len(slopes)) / abs(totals.mean())
    # Wide enough that, among so many, hardly any is told apart by chance.
    margins = errors * stdtrit(len(slopes) - 1, 1 - _CHANCE / len(names)) / np.sqrt(2)
    lows, highs = shares - margins, shares + margins
    best = 1 + len(names) - np.searchsorted(np.sort(lows), highs, side="right")
    worst = len(names) - np.searchsorted(np.sort(highs), lows)
    ranks = zip(best.tolist(), worst.tolist(), strict=True)
    return list(map(Item, names.tolist(), shares.tolist(), errors.tolist(), slopes.mean(axis=0).tolist(), ranks))


def surely_among_the_first(items: list[Item], count: int) -> list[Item]:
    return [item for item in items if item.ranks[1] <= count]
