"""A schedule's price: the summed worth of its light logical operators, X and Z together, in one round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.css.code import BASES, CssCode
from toric_dist.circuits.css.noise import Noise
from toric_dist.circuits.css.schedule import Schedule
from toric_dist.scheduling.faults import MAX_WEIGHT, OF_A_CNOT, Faults, Side, worth_of
from toric_dist.scheduling.information_sets import NONE, light_operators
from toric_dist.scheduling.timing import timed_worths
from toric_dist.support.arrays import Floats, Indices, places_of

PRICED_WEIGHT = 10
"""Of a check, up to which every possible hook gets a price."""
_SCANS_A_SIDE = 400  # for an effort of 1. They are more if the code is larger, as far as...
_MOST_PAIRS = 1e7  # ...so many pairs of columns allow, for each second of a stint
_TIMED = 400  # operators, likewise
_MOST_POSSIBLE = 3000  # hooks, that are priced at once


class Hook(NamedTuple):
    basis: str
    check: int
    qubits: list[int]
    share: float
    """Of the price, in operators that hold it."""


class Pricing:
    def __init__(self, code: CssCode, noise: Noise, seconds: float, rng: np.random.Generator) -> None:
        self._code, self._most_pairs, self._rng = code, _MOST_PAIRS * seconds, rng
        self._sides = [Side(code, noise, pauli) for pauli in BASES]
        self.hook_worth = float(worth_of(np.array(2 * OF_A_CNOT * np.median(noise.cnot))))
        """Of one between two typical gates."""
        self._hook_cost = -float(np.log(self.hook_worth))

    def __call__(self, schedules: Sequence[Schedule], effort: float) -> Floats:
        """One search serves all, so that their differences are far less noisy than their prices."""
        by_side = [[worths.sum() for _, worths in self._timed(side, schedules, effort)] for side in self._sides]
        return np.asarray(np.sum(by_side, axis=0))

    def worst_hooks(self, schedule: Schedule, effort: float) -> list[Hook]:
        found, total = [], 0.0
        for side in self._sides:
            [(rows, worths)], hooks = self._timed(side, [schedule], effort), side.faults(schedule).hooks.tolist()
            is_hook, total = rows >= self._code.qubits, total + worths.sum()
            sums = np.bincount(rows[is_hook] - self._code.qubits, worths[np.nonzero(is_hook)[0]], len(hooks))
            found += [
                (own, *self._code.named(hook >> MAX_WEIGHT), side.qubits_of(hook))
                for own, hook in zip(sums, hooks, strict=True)
            ]
        return [
            Hook(basis, check, qubits, float(own / total))
            for own, basis, check, qubits in sorted(found, reverse=True)
            if own
        ]

    def possible_hooks(self, schedule: Schedule, checks: Indices, effort: float) -> Floats:
        """(all checks, sets of places): the share of the price that a hook would add at any time, over its worth.

        NaN for a check that is left out. Those of the `checks` that come first are not.
        """
        code, weights = self._code, np.bincount(self._code.gate_checks, minlength=self._code.checks)
        prices, total = np.full((code.checks, 1 << min(PRICED_WEIGHT, weights.max())), np.nan), 1e-300
        for side in self._sides:
            own = checks[np.isin(checks, code.checks_of(side.pauli)) & (weights[checks] <= PRICED_WEIGHT)]
            own = own[np.cumsum(1 << weights[own]) <= 2 * _MOST_POSSIBLE]
            possible = np.concatenate([np.zeros(0, int), *map(side.possible_hooks, own.tolist())])
            hooks, rows, costs = self._operators(side, [side.faults(schedule)], possible, effort)
            places = rows[:, 0] - code.qubits - len(hooks)
            total += np.exp(-costs[places < 0]).sum()
            sums = np.bincount(places[places >= 0], np.exp(self._hook_cost - costs[places >= 0]), len(possible))
            owners, sets = np.divmod(possible, 1 << MAX_WEIGHT)
            prices[own] = 0
            prices[owners, sets] = prices[owners, sets ^ (1 << weights[owners]) - 1] = sums
        return prices / total

    def _operators(
        self, side: Side, faults: list[Faults], possible: Indices, effort: float
    ) -> tuple[Indices, Indices, Floats]:
        """The hooks that any of them has; and operators over the qubits, those and the `possible` ones, with costs."""
        qubits = self._code.qubits
        hooks, firsts = np.unique(np.concatenate([own.hooks for own in faults]), return_index=True)
        of_hooks = np.concatenate([own.worths[qubits:, 0] for own in faults])[firsts]
        worths = np.append(np.mean([own.worths[:qubits, 0] for own in faults], axis=0), of_hooks)
        costs = np.append(-np.log(worths), np.full(len(possible), self._hook_cost))
        pairs = len(worths) * (len(worths) / 2 + len(possible))
        scans = 1 + int(effort * min(_SCANS_A_SIDE * (qubits / 40) ** 2, self._most_pairs / pairs))
        return hooks, *light_operators(side.columns(np.append(hooks, possible)), costs, len(worths), scans, self._rng)

    def _timed(self, side: Side, schedules: Sequence[Schedule], effort: float) -> list[tuple[Indices, Floats]]:
        """For each schedule, a sample of its operators as rows of its faults, and the worth that each stands for."""
        qubits, faults = self._code.qubits, [side.faults(schedule) for schedule in schedules]
        hooks, operators, costs = self._operators(side, faults, np.zeros(0, int), effort)
        shares = np.exp(costs.min(initial=np.inf) - costs)
        chances = np.minimum(1, shares * effort * _TIMED / shares.sum())
        is_drawn = np.diff(np.floor(np.cumsum(np.append(self._rng.random(), chances)))) > 0
        timed = []
        for own in faults:
            places = places_of(hooks, own.hooks)
            rows = np.concatenate([np.arange(qubits), np.where(places < 0, NONE - 1, qubits + places), [NONE]])
            rows = rows[operators[is_drawn]]
            is_possible = (rows >= NONE).all(axis=1)
            timed.append((rows[is_possible], timed_worths(rows[is_possible], own) / chances[is_drawn][is_possible]))
        return timed
