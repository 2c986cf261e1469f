"""A population of schedules, which stints on all cores add to and improve."""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from toric_dist.circuits.css.schedule import Schedule, depth_of
from toric_dist.scheduling.problem import Candidate, Problem
from toric_dist.scheduling.stint import begun, priced, resumed
from toric_dist.support.workers import Workers

_STINTS = 60  # of each core
_SHORTEST, _LONGEST = 0.5, 20.0  # seconds, of a stint
_BEGINNING = 0.9, 0.0  # the share of stints that begin a schedule, at first and at last
_FAVOURITE = 0.4  # of the others, that take up the cheapest. So much of the rest takes up the next.
_KEPT = 6  # of each depth


class Search:
    """Attributes:
    population: the cheapest first.
    """

    def __init__(self, problem: Problem, known: list[Schedule], seconds: float, rng: np.random.Generator) -> None:
        self._problem, self._known, self._seconds, self._rng = problem, known, seconds, rng
        self._stint = float(np.clip(seconds / _STINTS, _SHORTEST, _LONGEST))
        code = problem.code
        fewest = max(np.bincount(owners).max() for owners in (code.gate_checks, code.gate_qubits))
        self._depths = np.arange(fewest, 2 * fewest + 1)
        self._tries, self._failures = Counter[int](), Counter[int]()
        self._priced: list[Candidate] = []
        self.population: list[Candidate] = []

    @property
    def has_priced_all(self) -> bool:
        """Of the known ones. Until then, the cheapest may be worse than they are."""
        return len(self._priced) == len(self._known)

    @property
    def first_known(self) -> Candidate:
        return next(own for own in self._priced if (own.schedule == self._known[0]).all())

    def run(self, pool: Workers, workers: int, on_change: Callable[[], None]) -> None:
        """`on_change` is called at least once a second."""
        deadline = time.monotonic() + self._seconds
        unpriced, running = self._known[::-1], dict[Future[Candidate | None], Candidate | int | None]()
        while (left := deadline - time.monotonic()) > 0:
            while len(running) < workers and (unpriced or left > self._stint / 2):
                own = self._problem, int(self._rng.integers(2**63)), self._stint, min(self._stint, 0.8 * left)
                if unpriced:
                    running[pool.submit(priced, *own, unpriced.pop())] = None
                elif parent := self._parent(left / self._seconds, list(running.values())):
                    running[pool.submit(resumed, *own, parent.schedule)] = parent
                else:
                    guide, depth = self.population[0].schedule if self.population else self._known[0], self._depth()
                    running[pool.submit(begun, *own, guide, depth)] = depth
            if not running:
                return
            for future in wait(running, min(1, left), FIRST_COMPLETED).done:
                self._take(future.result(), running.pop(future))
            on_change()

    def _parent(self, share_left: float, busy: list[Candidate | int | None]) -> Candidate | None:
        free = [own for own in self.population if not any(own is other for other in busy)]
        if not free or self._rng.random() < np.interp(1 - share_left, (0, 1), _BEGINNING):
            return None
        return free[min(len(free), self._rng.geometric(_FAVOURITE)) - 1]

    def _depth(self) -> int:
        """Near that of the cheapest that has fewer layers than the colouring, and seldom where annealing has failed."""
        found = [own for own in self.population if depth_of(own.schedule) < self._depths[-1]]
        centre = depth_of(found[0].schedule) if found else self._depths[0] + 1
        chances = np.exp(-abs(self._depths - centre + 0.3))
        chances *= [(1 - self._failures[own] / (2 + self._tries[own])) ** 2 for own in self._depths]
        return int(self._rng.choice(self._depths, p=chances / chances.sum()))

    def _take(self, found: Candidate | None, origin: Candidate | int | None) -> None:
        if isinstance(origin, int):
            self._tries[origin] += 1
            self._failures[origin] += found is None
        if found is None:
            return
        self._priced += [found] * (origin is None)
        others = [own for own in self.population if own is not origin and (own.schedule != found.schedule).any()]
        counts, self.population = Counter[int](), []
        for own in sorted([*others, found], key=lambda own: (own.price, depth_of(own.schedule))):
            counts[depth := depth_of(own.schedule)] += 1
            self.population += [own] * (counts[depth] <= _KEPT)
