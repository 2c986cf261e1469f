"""From a code's checks to its schedule: a search, a race, and a report on fresh shots, all within the time."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

import numpy as np
import stim

from toric_dist.circuits.css.code import BASES, CssCode
from toric_dist.circuits.css.memory import DEFAULT_ROUNDS
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import Layers, Schedule, depth_of, given_or_usual, layers_of
from toric_dist.scheduling.faults import MAX_WEIGHT
from toric_dist.scheduling.folder import DesignFolder
from toric_dist.scheduling.measuring import Experiment, distance_bounds, failure_rate
from toric_dist.scheduling.problem import Problem
from toric_dist.scheduling.race import contenders_in, winner_of
from toric_dist.scheduling.report import measured, report_of, write_report
from toric_dist.scheduling.search import Search
from toric_dist.scheduling.stint import worst_hooks
from toric_dist.support.errors import InputError
from toric_dist.support.folders import claimed_folder
from toric_dist.support.progress import Progress, say
from toric_dist.support.resources import usable_cpus
from toric_dist.support.schema import duration, number
from toric_dist.support.workers import Workers

T = TypeVar("T")
_SEARCHED, _RACED, _REPORTED = 0.55, 0.78, 0.97  # shares of the time by which each stage ends
_SHARES = {"before": 0.2, "after": 0.7, "distance": 0.3}  # of what is left of the report's time
_MOST_ROUNDS = 100
_MOST_RECALLED = 24  # schedules
_SAVE_EVERY = 10.0


@dataclasses.dataclass(frozen=True)
class Design:
    """What `design` found. Its folder holds the same."""

    layers: Layers
    """Each is a list of CNOTs: ("X" or "Z", the check's row, the qubit's column)."""
    circuits: dict[str, stim.Circuit]
    """The memories "X" and "Z"."""
    report: dict[str, Any]
    """As in `report.json`."""
    folder: Path


def design(
    hx: Any,
    hz: Any,
    *,
    noise: str | os.PathLike[str] = "uniform",
    p: float | None = None,
    rounds: int = DEFAULT_ROUNDS,
    time: str | float = "10m",
    seed: int = 0,
    start: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
) -> Design:
    """The schedule of CNOTs under which a CSS code fails least, as `toric-dist design` finds it.

    Args:
        hx, hz: the check matrices, dense or sparse, or their files.
        noise, p: `uniform`, `si1000` or a device's TOML file; and its rate, by default 0.001 or the file's.
        rounds: of the circuits, and of the rates that are reported.
        time: seconds, or text such as `10m`. It includes the report, and what a resumed design has spent.
        start: a schedule to improve, as layers or as a file. The result is never measurably worse.
        out: the folder; by default a new one under `runs/`.
        workers: processes; by default one for each usable CPU.

    >>> checks = [[1, 1, 1, 1]]
    >>> found = design(checks, checks, time=0)
    >>> len(found.layers), found.circuits["Z"].num_observables
    (8, 2)
    """
    started, code = monotonic(), CssCode(hx, hz)
    _require_light(code)
    problem = Problem(code, noise_of(code, noise, p), number("rounds", rounds, 1, _MOST_ROUNDS, whole=True))
    if not any(rates.any() for rates in problem.noise):
        raise InputError("there is no noise, so no schedule ever fails; give a p above 0")
    seconds, seed = duration(time), number("seed", seed, 0, 2**63 - 1, whole=True)
    workers = usable_cpus() if workers is None else number("workers", workers, 1, 1024, whole=True)
    baseline = given_or_usual(code, start)
    if resume and out is None:
        raise InputError("resume needs the design's folder: add --out DIR")
    with claimed_folder(None if out is None else Path(out).expanduser(), "design") as path:
        folder = DesignFolder(path, problem)
        if not resume:
            folder.require_unused()
        spent, recalled = folder.recalled()
        say(f"designing into {path}")
        with Progress("design", seconds, "seconds") as progress:
            run = _Run(problem, folder, progress, workers, seed, started - spent, seconds)
            best = run.best_of(baseline, recalled[:_MOST_RECALLED])
            report = run.report("colouring" if start is None else "start", baseline, best)
        write_report(path, report, code, best)
    return Design(layers_of(code, best), {basis: problem.memory(best, basis) for basis in BASES}, report, path)


def _require_light(code: CssCode) -> None:
    weights, degrees = np.bincount(code.gate_checks), np.bincount(code.gate_qubits)
    if weights.max() > MAX_WEIGHT:
        basis, row = code.named(int(weights.argmax()))
        raise InputError(f"row {row} of H{basis.lower()} has {weights.max():,} qubits; design's limit is {MAX_WEIGHT}")
    if degrees.max() > 2 * MAX_WEIGHT:
        raise InputError(f"qubit {degrees.argmax()} is in {degrees.max():,} checks; design's limit is {2 * MAX_WEIGHT}")


class _Run:
    """Each stage has its own processes, so that a job which overruns ends with it."""

    def __init__(
        self,
        problem: Problem,
        folder: DesignFolder,
        progress: Progress,
        workers: int,
        seed: int,
        started: float,
        seconds: float,
    ) -> None:
        self._problem, self._folder, self._progress, self._workers = problem, folder, progress, workers
        self._started, self._seconds = started, seconds
        self._rng = np.random.default_rng([seed, int(monotonic() - started)])
        self._note, self._deadline, self._saved = "", started, -math.inf
        self._kept: list[Schedule] = []

    def best_of(self, baseline: Schedule, recalled: list[Schedule]) -> Schedule:
        self._keep(recalled or [baseline], 0)
        # A design that is resumed after its search still prices what it had found.
        seconds = max(self._until(_SEARCHED), self._until(_RACED) / 5)
        search = Search(self._problem, [baseline, *recalled], seconds, self._rng)

        def on_change() -> None:
            if found := search.population:
                self._note = (
                    f"the cheapest has {depth_of(found[0].schedule)} layers, and a price of {found[0].price:.3g}"
                )
            self._show()
            self._keep_found(search, _SAVE_EVERY)

        try:
            with Workers(self._workers) as pool:
                search.run(pool, self._workers, on_change)
        finally:
            self._keep_found(search, 0)
        contenders = contenders_in([own for own in search.population if (own.schedule != baseline).any()])
        if not contenders or not search.has_priced_all:
            return self._kept[0]
        with Workers(self._workers) as pool:
            self._note, self._deadline = "racing the cheapest", monotonic() + self._until(_RACED)
            best = winner_of(
                self._problem,
                contenders,
                search.first_known,
                pool,
                self._workers,
                self._deadline,
                self._results_of,
                self._rng,
            )
        self._keep([best, *(own for own in self._kept if (own != best).any())], 0)
        return best

    def report(self, name: str, baseline: Schedule, best: Schedule) -> dict[str, Any]:
        problem, is_unchanged = self._problem, bool((best == baseline).all())
        self._note = "measuring on fresh shots"
        with Workers(self._workers) as pool:

            def each_of(measure: Callable[[Experiment, float], T], schedule: Schedule, share: float) -> list[T | None]:
                """For both bases, in a share of the time that is left. A job that is late takes from the next."""
                seconds = share * self._until(_REPORTED) / math.ceil(len(BASES) / self._workers)
                experiments = (Experiment(problem, schedule, basis, int(self._rng.integers(2**63))) for basis in BASES)
                if not seconds:
                    return [None] * len(BASES)
                return self._results_of([pool.submit(measure, own, seconds) for own in experiments])

            self._deadline = monotonic() + self._until(_REPORTED)
            hooks = pool.submit(worst_hooks, problem, best, self._seconds)
            before = [] if is_unchanged else each_of(failure_rate, baseline, _SHARES["before"])
            after = each_of(failure_rate, best, _SHARES["after"])
            bounds = each_of(distance_bounds, best, _SHARES["distance"])
            bounds_before = bounds if is_unchanged else each_of(distance_bounds, baseline, _SHARES["distance"])
            [worst] = self._results_of([hooks])
        code = problem.code
        stated: dict[str, Any] = {
            "qubits": code.qubits,
            "logical_qubits": len(code.logicals["X"]),
            "rounds": problem.rounds,
        }
        stated |= {"baseline": name, "is_unchanged": is_unchanged}
        return report_of(
            stated, measured(baseline, before or after, bounds_before), measured(best, after, bounds), worst or []
        )

    def _until(self, share: float) -> float:
        return max(0, self._started + share * self._seconds - monotonic())

    def _show(self) -> None:
        self._progress.reach(monotonic() - self._started, self._note)

    def _keep_found(self, search: Search, interval: float) -> None:
        if search.has_priced_all:
            self._keep([own.schedule for own in search.population], interval)

    def _keep(self, schedules: list[Schedule], interval: float) -> None:
        self._kept = schedules
        if monotonic() >= self._saved + interval:
            self._folder.keep(min(monotonic() - self._started, _RACED * self._seconds), schedules)
            self._saved = monotonic()

    def _results_of(self, futures: Sequence[Future[Any]]) -> list[Any]:
        while (left := self._deadline - monotonic()) > 0 and wait(futures, min(1, left)).not_done:
            self._show()
        return [future.result() if future.done() else None for future in futures]
