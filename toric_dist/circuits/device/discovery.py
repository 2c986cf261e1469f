"""Strong correlations that the circuit lacks, as leakage and crosstalk cause, in the form of new errors."""

import functools
import itertools
import operator
from collections import defaultdict

import numpy as np

from toric_dist.circuits.device.fit import Fit, Symptoms, families_of, pooled, symptoms_of
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.model.mechanisms import Component, Error
from toric_dist.circuits.model.rates import probability_of
from toric_dist.circuits.model.timeline import Timeline
from toric_dist.support.arrays import Floats, Indices

_SIGNIFICANT = 5.0  # standard errors, of a family pooled over the rounds
_ROUNDS_APART = 5
_MOST_PARTNERS = 500  # of a detector, among those that follow it
_STRONG = 0.7  # of the median edge. Leakage causes hundreds of weaker ones, and adding those makes decoding worse.


def missing_errors(fit: Fit, moments: Moments, timeline: Timeline) -> list[Error]:
    """First two edges that strike together; then, of what those leave, pairs of detectors that no edge joins."""
    known = {symptoms_of(components) for _, components in fit.errors}
    edges = _Edges(fit.errors)
    shared = defaultdict(float, fit.shared)
    pairs = _significant(nearby_pairs(timeline), shared, moments, timeline)
    pairs = {pair: rate for pair, rate in pairs.items() if pair not in known}

    least = _STRONG * np.median([probability for at in edges.at.values() for probability in at.values()])

    def strong(sets: list[Symptoms]) -> dict[Symptoms, float]:
        rates = _significant(np.array(sets), shared, moments, timeline)
        return {key: rate for key, rate in rates.items() if rate / 2 > least}

    found: list[Error] = []
    joint = _joint_errors(pairs, edges, shared)
    for size in (4, 3):
        for key, rate in strong([key for key in joint if len(key) == size and key not in known]).items():
            found.append((float(probability_of(np.array(rate))), joint[key]))
            for subset in (*itertools.combinations(key, 2), *itertools.combinations(key, 3)):
                shared[subset] += rate
    for pair, rate in strong(list(pairs)).items():
        if components := edges.joining(*pair):
            found.append((float(probability_of(np.array(rate))), components))
    return found


def nearby_pairs(timeline: Timeline) -> Indices:
    order = np.lexsort((timeline.places, timeline.rounds))
    partners = min(_MOST_PARTNERS, (_ROUNDS_APART + 1) * len(timeline.positions), len(order) - 1)
    pairs = [np.stack([order[:-step], order[step:]], axis=1) for step in range(1, partners + 1)]
    return np.sort(np.concatenate([np.zeros((0, 2), np.int64), *pairs]), axis=1).astype(np.int32)


def _significant(
    sets: Indices, shared: dict[Symptoms, float], moments: Moments, timeline: Timeline
) -> dict[Symptoms, float]:
    """The sets whose family fires together well beyond what is explained, with that family's excess rate."""
    if not len(sets):
        return {}
    explained: Floats = np.fromiter((shared.get(tuple(row.tolist()), 0.0) for row in sets), float, len(sets))
    families = families_of(sets, timeline)
    variances = moments.variances(sets, explained + 20 / moments.shots)
    means, variances = pooled(moments.shared_rates(sets) - explained, variances, families)
    chosen = (means > _SIGNIFICANT * np.sqrt(variances))[families]
    return dict(zip(map(tuple, sets[chosen].tolist()), means[families[chosen]].tolist(), strict=True))


def _joint_errors(
    pairs: dict[Symptoms, float], edges: "_Edges", shared: dict[Symptoms, float]
) -> dict[Symptoms, list[Component]]:
    """Two edges, of which every detector is correlated with every detector of the other."""
    joint: dict[Symptoms, list[Component]] = {}
    likeliest: dict[Symptoms, float] = defaultdict(float)
    for first, second in pairs:
        for one, other in itertools.product(edges.at[first], edges.at[second]):
            across = [(min(pair), max(pair)) for pair in itertools.product(one[0], other[0])]
            if all(pair in pairs or shared.get(pair) for pair in across):
                key = symptoms_of([one, other])
                if (probability := edges.at[first][one] * edges.at[second][other]) > likeliest[key]:
                    likeliest[key] = probability
                    joint[key] = [one, other]
    return joint


class _Edges:
    _LONGEST_PATH = 6

    def __init__(self, errors: list[Error]) -> None:
        self.at: dict[int, dict[Component, float]] = defaultdict(lambda: defaultdict(float))
        """Each detector's edges, with their probabilities."""
        for probability, components in errors:
            for component in components:
                for detector in component[0]:
                    self.at[detector][component] += probability

    def joining(self, first: int, second: int) -> list[Component]:
        """A new edge between the two; else their boundary edges; else nothing."""
        if path := self._path(first, second):
            return [((first, second), functools.reduce(operator.xor, (mask for _, mask in path)))]
        lone = [[edge for edge in self.at[detector] if len(edge[0]) == 1] for detector in (first, second)]
        return [lone[0][0], lone[1][0]] if all(lone) else []

    def _path(self, start: int, goal: int) -> list[Component]:
        """The fewest edges from one to the other, if they are few. Their observables are taken for the new error's."""
        paths: dict[int, list[Component]] = {start: []}
        frontier = [start]
        for _ in range(self._LONGEST_PATH):
            reached = []
            for detector in frontier:
                for edge in self.at[detector]:
                    for neighbour in edge[0]:
                        if neighbour not in paths:
                            paths[neighbour] = [*paths[detector], edge]
                            reached.append(neighbour)
            if goal in paths:
                return paths[goal]
            frontier = reached
        return []
