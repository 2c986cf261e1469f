"""A circuit's failure rate at low noise, and its budget, for our decoder or a peer."""

import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.analysis.budget import Item, budget_of, slopes_of
from toric_dist.circuits.analysis.estimation import Estimate, Estimator
from toric_dist.circuits.analysis.faults import FaultModel, Faults, scaled
from toric_dist.circuits.analysis.first_failures import Judge
from toric_dist.circuits.analysis.sources import origins_of
from toric_dist.circuits.model.source import require_unrollable
from toric_dist.circuits.peers import PEERS
from toric_dist.evaluation.circuit_points import CircuitPoint, available_decoders
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Flags
from toric_dist.support.errors import InputError, ToricDistError
from toric_dist.support.progress import Progress

_LEAST_SHARE = 0.25  # of its time, that an estimate keeps however long loading has taken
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
        if choice.follows_leakage:
            raise InputError("this analysis draws the errors of an error model, which cannot state leakage; use eval")
        if not any(error.args_copy()[0] for error in choice.error_model.flattened() if error.type == "error"):
            raise InputError("the circuit has no noise, so no shot ever fails; add noise channels such as DEPOLARIZE1")
        return choice.error_model


class RareRate(NamedTuple):
    decoder: str
    scale: float
    estimate: Estimate
    seconds: float


def rare_rates(
    subject: Subject, decoders: Iterable[str], scales: Sequence[float], seconds: float
) -> Iterator[RareRate]:
    """Each decoder is told the scaled noise. They share the time, and what one leaves goes to those after it."""
    deadline = time.monotonic() + seconds
    given = subject.error_model()
    models = {scale: scaled(given, scale) for scale in scales}
    jobs = [(name, scale) for name in available_decoders(decoders) for scale in scales]
    with Progress("low-p", seconds, "seconds") as progress:
        for done, (name, scale) in enumerate(jobs):
            started = time.monotonic()
            faults = FaultModel.of(models[scale])
            point = subject.point(subject.circuit if scale == 1 else models[scale])
            note = f"{name} at a scale of {scale:g}"
            with _judging(point, name, faults, subject.workers, _Shown(progress, deadline - seconds, note)) as fails:
                share = max((deadline - time.monotonic()) / (len(jobs) - done), _LEAST_SHARE * seconds / len(jobs))
                estimate = Estimator(faults, fails, np.random.default_rng(subject.seed)).estimate(share)
            yield RareRate(name, scale, estimate, time.monotonic() - started)


class Budget(NamedTuple):
    estimate: Estimate
    items: dict[str, list[Item]]
    """By kind of noise, by gate and by qubit."""


def budget(subject: Subject, decoder: str, seconds: float) -> Budget:
    if not isinstance(subject.circuit, stim.Circuit):
        raise InputError("a budget needs the stim circuit, since an error model has no gates or qubits")
    faults = FaultModel.of(subject.error_model())
    [name] = available_decoders([decoder])
    origins = origins_of(subject.circuit)
    with Progress("budget", seconds, "seconds") as progress:
        shown = _Shown(progress, time.monotonic(), name)
        with _judging(subject.point(subject.circuit), name, faults, subject.workers, shown) as fails:
            deadline = time.monotonic() + seconds
            estimator = Estimator(faults, fails, np.random.default_rng(subject.seed))
            estimate = estimator.estimate(_SPLITTING * seconds)
            if not estimator.chains:
                raise ToricDistError("too few failing shots were found for a budget; allow more --time")
            slopes = slopes_of(faults, estimator.chains, lambda: time.monotonic() < deadline)
    return Budget(estimate, budget_of(faults, slopes, origins))


class _Shown(NamedTuple):
    progress: Progress
    started: float
    note: str


@contextmanager
def _judging(point: CircuitPoint, decoder: str, model: FaultModel, workers: int, shown: _Shown) -> Iterator[Judge]:
    """Only our own decoders release the GIL, and may be shared by threads."""
    guess = point.guesser(decoder)
    model.shots_of(model.draw(1, 0, np.random.default_rng(0)))  # loads its kernel before any clock runs
    seconds_a_shot = 0.0

    def fails(faults: Faults) -> Flags:
        nonlocal seconds_a_shot
        events, truth = model.shots_of(faults)
        started = time.monotonic()
        is_threaded = decoder not in PEERS and seconds_a_shot * len(events) > _LEAST_THREADED
        threads = min(workers, len(events)) if is_threaded else 1
        classes = np.empty_like(truth)
        shares = [np.ascontiguousarray(events[first::threads]) for first in range(threads)]
        for first, own in enumerate((pool.map if threads > 1 else map)(guess, shares)):
            classes[first::threads] = own.classes
        seconds_a_shot = (time.monotonic() - started) * threads / len(events)
        shown.progress.reach(time.monotonic() - shown.started, shown.note)
        return np.asarray(classes != truth)

    with ThreadPoolExecutor(workers) as pool:
        yield fails
