"""A few seconds of one core: begin a schedule or take one up, and improve it.

Annealing proposes, under prices for single hooks that hold near the present schedule. A duel under the whole price
decides.
"""

import functools
import math
import time

import numpy as np

from toric_dist.circuits.css.schedule import Schedule, depth_of
from toric_dist.circuits.generated.assortment import log_uniform
from toric_dist.scheduling.annealing import Annealer
from toric_dist.scheduling.pricing import Hook, Pricing
from toric_dist.scheduling.problem import Candidate, Problem
from toric_dist.scheduling.symmetry import random_orbits, symmetries_of
from toric_dist.support.arrays import Floats, Indices

_GLANCE, _DUEL, _FINAL = 0.1, 0.5, 3.0  # efforts of pricing
_HOPELESS = 1.03  # at a glance
_STALE = 1.1  # the fall in the price, after which hooks are priced again
_FEWEST_STEPS, _MOST_STEPS = 30, 3000  # for each slot, in a proposal
_HEAT = 0.25, 0.5
_PATIENCE = 8  # proposals in vain, for each row
_DEAREST_HOOK = 1.0  # in broken rules


def priced(problem: Problem, seed: int, usual: float, seconds: float, schedule: Schedule) -> Candidate:
    return Stint(problem, seed, usual, seconds).priced(schedule)


def begun(problem: Problem, seed: int, usual: float, seconds: float, guide: Schedule, depth: int) -> Candidate | None:
    return Stint(problem, seed, usual, seconds).begun(guide, depth)


def resumed(problem: Problem, seed: int, usual: float, seconds: float, schedule: Schedule) -> Candidate:
    return Stint(problem, seed, usual, seconds).resumed(schedule)


def worst_hooks(problem: Problem, schedule: Schedule, seconds: float) -> list[Hook]:
    """The `seconds` are those of the whole design."""
    return Pricing(problem.code, problem.noise, seconds / 200, np.random.default_rng(0)).worst_hooks(schedule, _FINAL)


class Stint:
    def __init__(self, problem: Problem, seed: int, usual: float, seconds: float) -> None:
        """The `usual` length of a stint sets how deep every price looks, so that all compare.

        Its clock is the CPU's, since a stint that a busy machine cuts short finds nothing.
        """
        self._deadline = time.process_time() + seconds
        self._code, self._noise, self._rng = code, noise, rng = problem.code, problem.noise, np.random.default_rng(seed)
        self._pricing = Pricing(code, noise, usual, rng)
        self._fall = math.inf

    @functools.cached_property
    def _symmetries(self) -> Indices:
        return symmetries_of(self._code)

    def priced(self, schedule: Schedule) -> Candidate:
        return Candidate(schedule, float(self._pricing([schedule], _FINAL)[0]))

    def begun(self, guide: Schedule, depth: int) -> Candidate | None:
        """In at most so many layers, and again whenever one is stuck. Hooks are first priced beside the `guide`."""
        best, steps, took = None, _MOST_STEPS * depth / 10, 0.0
        while (started := time.process_time()) + took < self._deadline:
            annealer = self._annealer(self._symmetries)
            prices, rows = self._shaken(self._prices(annealer, guide)), np.arange(len(annealer.checks))
            found = annealer(None, depth, rows, prices, _HEAT[1], int(steps * len(rows)), self._rng)
            if found is None:
                steps, took = 1.5 * steps, 1.5 * (time.process_time() - started)
                continue
            found = self._improved(annealer, found, _PATIENCE * len(rows))
            guide = best = found if best is None or self._wins(found, best) else best
        return None if best is None else self.priced(best)

    def resumed(self, schedule: Schedule) -> Candidate:
        is_kept = (schedule[self._symmetries] == schedule).all(axis=1)
        return self.priced(self._improved(self._annealer(self._symmetries[is_kept]), schedule, math.inf))

    def _annealer(self, symmetries: Indices) -> Annealer:
        """A large group is usually used whole. A small one spares little work, and may rule out the best."""
        is_whole = self._rng.random() > len(symmetries) ** -0.5
        generators = len(symmetries) if is_whole else int(self._rng.random() * math.log(len(symmetries)))
        return Annealer(self._code, self._noise, random_orbits(self._code, symmetries, generators, self._rng))

    def _improved(self, annealer: Annealer, schedule: Schedule, patience: float) -> Schedule:
        seen, in_vain, self._fall = {schedule.tobytes()}, 0, math.inf
        while time.process_time() < self._deadline and (in_vain := in_vain + 1) < patience:
            rows = annealer.neighbourhood(int(log_uniform(self._rng, 1, 2 * len(annealer.checks))), self._rng)
            depth, prices = depth_of(schedule), self._guidance(annealer, schedule, rows)
            steps = int(log_uniform(self._rng, _FEWEST_STEPS, _MOST_STEPS) * depth * len(rows))
            proposal = annealer(schedule, depth, rows, prices, self._rng.uniform(*_HEAT), steps, self._rng)
            if proposal is not None and proposal.tobytes() not in seen:
                seen.add(proposal.tobytes())
                if self._wins(proposal, schedule):
                    schedule, in_vain = proposal, 0
        return schedule

    def _guidance(self, annealer: Annealer, schedule: Schedule, rows: Indices) -> Floats:
        """The prices of hooks under which these rows are annealed."""
        if self._fall > _STALE:
            self._hook_prices, self._fall = self._prices(annealer, schedule), 1.0
        return self._shaken(self._hook_prices)

    def _wins(self, proposal: Schedule, schedule: Schedule) -> bool:
        for effort, most in (_GLANCE, _HOPELESS), (_DUEL, 1):
            new, old = self._pricing([proposal, schedule], effort)
            if new >= most * old:
                return False
        self._fall *= old / max(new, old / 1e6)
        return True

    def _prices(self, annealer: Annealer, schedule: Schedule) -> Floats:
        checks = self._rng.permutation(annealer.checks), self._rng.permutation(self._code.checks)
        order = np.append(checks[0], checks[1][~np.isin(checks[1], checks[0])])
        return annealer.by_row(self._pricing.possible_hooks(schedule, order, 2 * _DUEL))

    def _shaken(self, prices: Floats) -> Floats:
        """In broken rules, on a random scale and with random errors, so that proposals differ."""
        if not prices.any():
            return prices
        rng = self._rng
        scale = log_uniform(rng, 0.05, 0.5) / np.quantile(prices[prices > 0], rng.uniform(0.2, 0.9))
        shaken = scale * prices * rng.lognormal(0, rng.random(), prices.shape)
        return np.asarray(np.minimum(_DEAREST_HOOK, shaken) / self._pricing.hook_worth)
