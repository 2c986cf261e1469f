"""A circuit's failure rate at low noise, and its budget, for our decoder or a peer."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.analysis.budget import Item, budget_of
from toric_dist.circuits.analysis.estimate import UNKNOWN, Estimate
from toric_dist.circuits.analysis.estimation import Estimator
from toric_dist.circuits.analysis.faults import FaultModel, Faults, scaled
from toric_dist.circuits.analysis.first_failures import OutOfTimeError
from toric_dist.circuits.model.source import require_unrollable
from toric_dist.circuits.model.stated_leakage import require_simulable
from toric_dist.circuits.peers import PEERS
from toric_dist.evaluation.circuit_points import CircuitPoint, available_decoders
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Flags
from toric_dist.support.errors import InputError, ToricDistError
from toric_dist.support.progress import Progress

_AT_ONCE = 1.0  # seconds of decoding, after which the clock is read and signals are heard
_FIRST_SHOTS = 16
_LEAST_THREADED = 0.002  # seconds of decoding, below which threads cost more than they save
_SPLITTING = 0.4  # of a budget's time


class Subject(NamedTuple):
    """What is analysed, and with which means."""

    model: str | None
    circuit: stim.Circuit | stim.DetectorErrorModel | None
    search: int
    seed: int
    workers: int

    def point(self, source: stim.Circuit | stim.DetectorErrorModel | None) -> CircuitPoint:
        path: Path | None = None if self.model is None else find_model(self.model)
        return CircuitPoint(model=path, circuit=None if source is None else str(source), noise="", search=self.search)

    def error_model(self) -> stim.DetectorErrorModel:
        choice = self.point(self.circuit).choice
        require_unrollable(choice.error_model)
        require_simulable(choice.circuit)
        if choice.follows_leakage:
            raise InputError("this analysis draws from an error model, which cannot state leakage or loss; use eval")
        if not any(error.args_copy()[0] for error in choice.error_model.flattened() if error.type == "error"):
            raise InputError("the circuit has no noise, so no shot ever fails; add noise channels such as DEPOLARIZE1")
        return choice.error_model


class RareRate(NamedTuple):
    decoder: str
    scale: float
    estimate: Estimate
    seconds: float


def rare_rates(
    subject: Subject,
    decoders: Iterable[str],
    scales: Sequence[float],
    seconds: float,
    report: Callable[[RareRate], None],
) -> None:
    """Each decoder is told the scaled noise. They share the time, and what one leaves goes to those after it.

    The clock starts once the first is loaded. If a signal ends an estimate, what is known of it is still reported.
    """
    given = subject.error_model()
    models = {scale: scaled(given, scale) for scale in scales}
    jobs = [(name, scale) for name in available_decoders(decoders) for scale in scales]
    deadline = math.inf
    with Progress("low-p", seconds, "seconds") as progress, ThreadPoolExecutor(subject.workers) as pool:
        for done, (name, scale) in enumerate(jobs):
            if time.monotonic() > deadline:
                report(RareRate(name, scale, UNKNOWN, 0))
                continue
            faults = FaultModel.of(models[scale])
            point = subject.point(subject.circuit if scale == 1 else models[scale])
            judge = _Judge(point, name, faults, pool, subject.workers)
            estimator = Estimator(faults, judge, np.random.default_rng(subject.seed))
            started = time.monotonic()
            deadline = min(deadline, started + seconds)
            judge.deadline = started + (deadline - started) / (len(jobs) - done)
            judge.shown = _Shown(progress, deadline - seconds, f"{name} at a scale of {scale:g}")
            try:
                estimator.estimate(judge.deadline - started)
            finally:
                report(RareRate(name, scale, estimator.latest, time.monotonic() - started))


class Budget(NamedTuple):
    estimate: Estimate
    items: dict[str, list[Item]]
    """By kind of noise, by gate and by qubit."""


def budget(subject: Subject, decoder: str, seconds: float) -> Budget:
    if not isinstance(subject.circuit, stim.Circuit):
        raise InputError("a budget needs the stim circuit, since an error model has no gates or qubits")
    faults = FaultModel.of(subject.error_model())
    [name] = available_decoders([decoder])
    point = subject.point(subject.circuit)
    with Progress("budget", seconds, "seconds") as progress, ThreadPoolExecutor(subject.workers) as pool:
        judge = _Judge(point, name, faults, pool, subject.workers)
        estimator = Estimator(faults, judge, np.random.default_rng(subject.seed))
        judge.shown, deadline = _Shown(progress, time.monotonic(), name), time.monotonic() + seconds
        estimate = estimator.estimate(_SPLITTING * seconds)
        if not estimator.chains:
            raise ToricDistError("too few failing shots were found for a budget; allow more --time")
        circuit = point.choice.noisy_circuit or subject.circuit
        return Budget(estimate, budget_of(faults, estimator.chains, circuit, lambda: time.monotonic() < deadline))


class _Shown(NamedTuple):
    progress: Progress
    started: float
    note: str


class _Judge:
    """Only our own decoders release the GIL, and may be shared by threads."""

    def __init__(
        self, point: CircuitPoint, decoder: str, model: FaultModel, pool: ThreadPoolExecutor, workers: int
    ) -> None:
        self._guess, self._model, self._pool = point.guesser(decoder), model, pool
        self._threads = 1 if decoder in PEERS else workers
        self._seconds_a_shot = _AT_ONCE
        self.deadline = math.inf
        self.shown: _Shown | None = None
        model.shots_of(model.draw(1, 0, np.random.default_rng(0)))  # loads its kernel before any clock runs

    def __call__(self, faults: Faults) -> Flags:
        events, truth = self._model.shots_of(faults)
        classes, done, size = np.empty_like(truth), 0, _FIRST_SHOTS
        while done < len(events):
            if (started := time.monotonic()) > self.deadline:
                raise OutOfTimeError
            # The last batch may have been far easier than this one, so sizes grow from a small one.
            size = max(self._threads, min(16 * size, int(self._threads * _AT_ONCE / self._seconds_a_shot)))
            part, out = events[done : done + size], classes[done : done + size]
            threads = min(self._threads, len(part)) if self._seconds_a_shot * len(part) > _LEAST_THREADED else 1
            shares = [np.ascontiguousarray(part[first::threads]) for first in range(threads)]
            for first, own in enumerate((self._pool.map if threads > 1 else map)(self._guess, shares)):
                out[first::threads] = own.classes
            self._seconds_a_shot = max(1e-9, time.monotonic() - started) * threads / len(part)
            done += size
            if self.shown:
                self.shown.progress.reach(time.monotonic() - self.shown.started, self.shown.note)
        return np.asarray(classes != truth)
