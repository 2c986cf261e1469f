"""Compare decoders on the same shots, over a sweep of d and p."""

import dataclasses
import itertools
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.generated.names import CSS_CHOICES, is_on_a_circuit
from toric_dist.circuits.model.source import CircuitLike
from toric_dist.circuits.model.stated_leakage import require_simulable
from toric_dist.evaluation.circuit_points import CircuitPoint, chosen, circuit_decoders
from toric_dist.evaluation.circuit_sweep import circuit_points
from toric_dist.evaluation.jobs import Job, guesser_of
from toric_dist.evaluation.ledger import open_ledger
from toric_dist.evaluation.points import BLOCK, OF_THE_MODEL, Point
from toric_dist.evaluation.postselection import detectors_in
from toric_dist.evaluation.recorded_points import recorded_point, recording_of
from toric_dist.evaluation.results import Result, merged, place_of
from toric_dist.evaluation.sweep import Sweep, listed
from toric_dist.evaluation.task_points import TASK_DECODERS, TaskPoint
from toric_dist.storage.model_file import kind_of
from toric_dist.storage.run_folder import find_model, is_for_circuits
from toric_dist.support.errors import InputError, unknown_name
from toric_dist.support.outside import Trust
from toric_dist.support.progress import Progress, say
from toric_dist.support.resources import usable_cpus
from toric_dist.support.schema import checked_effort, number
from toric_dist.support.workers import Workers
from toric_dist.training.network import one_thread

MAX_SHOTS = 10**12
Name: TypeAlias = str | os.PathLike[str]
_Tallies: TypeAlias = dict[Point, dict[str, Result]]
_WORTH_A_POOL = 6.0  # seconds of work left; a worker takes about half of that to start


def evaluate(
    model: Name | Sequence[Name] | None = None,
    *,
    d: int | Iterable[int] | None = None,
    p: float | Iterable[float] | None = None,
    noise: str | None = None,
    shots: int | None = None,
    seed: int = 0,
    decoders: Iterable[str] | None = None,
    search: int = 0,
    max_errors: int | None = None,
    csv: Name | None = None,
    workers: int | None = None,
    device: str = "cpu",
    circuit: CircuitLike | Sequence[CircuitLike] | None = None,
    hx: Any = None,
    hz: Any = None,
    schedule: Any = None,
    basis: str | None = None,
    rounds: int | None = None,
    recorded: Name | None = None,
    recorded_obs: Name | None = None,
    measurements: Name | None = None,
    sweep: Name | None = None,
    leaked: Name | None = None,
    ran_without_feedback: bool = False,
    unchecked: bool = False,
    postselect: Name | Iterable[int] | None = None,
    gaps: bool = False,
    trust: Trust = None,
    on_stop: Callable[[list[Result]], object] | None = None,
) -> list[Result]:
    """One result for each d, p and decoder, in that order, as `toric-dist eval` prints them.

    Args:
        model: as in `Decoder.load`; by default the bundled model that suits the noise. Those in a list are
            compared on the same shots, and their results name them as `run`.
        d, p, noise: by default the model's d and noise, at p = 0.15 (0.09 for bit flips).
            The noises `phenomenological` and `circuit` have faulty measurements, over `rounds` rounds.
        circuit: as in `CircuitDecoder.load`, or a list or a folder of them. A file's name such as
            `d=5,p=0.001,r=5.stim` states its d, p and rounds. Here `rounds` only serves to give the error a round.
        hx, hz, schedule, basis: a CSS code as in `design`, with its layers or their file, and "X" or "Z". By default
            both memories are evaluated, under the colouring schedule. The noise is then as in `design`.
        shots: by default 10,000, or all the recorded ones.
        recorded, recorded_obs, measurements, sweep, leaked: files of shots from a device, as in `train`.
        ran_without_feedback: the device that gave `measurements` did not apply the circuit's feedback.
        unchecked: take recorded shots even if they are plainly another circuit's, or the model was trained on them.
        postselect: detectors, or a file that lists them. A shot in which one fires is discarded, and counts in `shots`.
        gaps: count our decoder's shots by their gaps too, which gives its failures against its discards.
        decoders: names as in `toric-dist eval --help`; by default the model, matching, correlated and a control.
        trust: the modules that a model of your own network or task may import.
        max_errors: end a point before `shots`, once every decoder has failed this often.
        csv: a file to append to, and to resume from.
        workers: processes; by default one for each usable CPU. The counts do not depend on it.
        on_stop: is given the results so far, if Ctrl-C or a signal's handler ends the evaluation.

    >>> [result] = evaluate(d=5, p=0.01, shots=200, decoders=["matching"])
    >>> result.successes, result.interval[1]
    (200, 1.0)
    """
    events, flips, raw, sweep_bits, flags = (
        os.fspath(path or "") for path in (recorded, recorded_obs, measurements, sweep, leaked)
    )
    files = RecordedFiles(events, flips, raw, sweep_bits, flags, bool(ran_without_feedback), bool(unchecked))
    if shots is None:
        shots = MAX_SHOTS if files.given else 10_000
    shots = number("shots", shots, 1, MAX_SHOTS, whole=True)
    seed = number("seed", seed, 0, 2**63 - 1, whole=True)
    limit = shots if max_errors is None else number("max_errors", max_errors, 1, MAX_SHOTS, whole=True)
    workers = usable_cpus() if workers is None else number("workers", workers, 1, 1024, whole=True)
    with ExitStack() as stack:
        for cache in (guesser_of, chosen, recording_of):
            stack.callback(cache.cache_clear)  # a run's model file may have changed by the next call
        stack.enter_context(one_thread())
        stated: dict[str, Any] = {"d": d, "p": p, "noise": noise, "search": checked_effort(search), "device": device}
        stated |= {
            name: own for name, own in zip(CSS_CHOICES, (hx, hz, schedule, basis), strict=True) if own is not None
        }
        decoders = decoders if decoders is None or isinstance(decoders, str) else list(decoders)
        models: list[Any] = listed("model", model) if isinstance(model, list | tuple) else [model]
        comparisons = [_comparison(own, circuit, files, decoders, trust, rounds=rounds, **stated) for own in models]
        if postselect is not None or gaps:
            detectors = () if postselect is None else detectors_in(postselect)
            comparisons = [_postselecting(own, detectors) for own in comparisons]
        tallies = _blank_tallies(comparisons, [os.fspath(own or "") if len(models) > 1 else None for own in models])
        try:
            for comparison, own in zip(comparisons, tallies, strict=True):
                _count(comparison, own, shots=shots, max_errors=limit, seed=seed, workers=workers, csv=csv, gaps=gaps)
        except (KeyboardInterrupt, SystemExit):
            if on_stop:
                on_stop([result for result in _results_in(tallies) if result.drawn])
            raise
    return _results_in(tallies)


def _blank_tallies(comparisons: list["_Comparison"], runs: list[str | None]) -> list[_Tallies]:
    """A decoder that needs no model is run once at each point, beside the first model that has that point."""
    seen: set[tuple[Result, str]] = set()
    tallies: list[_Tallies] = [{} for _ in comparisons]
    for comparison, run, own in zip(comparisons, runs, tallies, strict=True):
        for point, name in itertools.product(comparison.points, comparison.decoders):
            blank = dataclasses.replace(point.blank_result(name), run=run if name in OF_THE_MODEL else None)
            if (key := (blank, str(point.identity))) not in seen:
                seen.add(key)
                own.setdefault(point, {})[name] = blank
    return tallies


def _results_in(tallies: list[_Tallies]) -> list[Result]:
    return [result for own in tallies for row in own.values() for result in row.values()]


def _count(
    comparison: "_Comparison",
    tallies: _Tallies,
    *,
    shots: int,
    max_errors: int,
    seed: int,
    workers: int,
    csv: Name | None,
    gaps: bool,
) -> None:
    """Adds to the tallies until nothing remains."""
    with ExitStack() as stack:
        ledger = None
        if csv is not None:
            ledger = stack.enter_context(open_ledger(Path(csv).expanduser(), seed, comparison.model_file))
            for point, row in tallies.items():
                row.update({name: ledger.recall(point, blank) for name, blank in row.items()})
        remaining = _Remaining(tallies, min(shots, comparison.available_shots), max_errors)
        total = remaining.total
        progress = stack.enter_context(Progress("eval", total, "shots", done=total - remaining.shots_left()))
        for job, parts in _run_in_order(remaining, remaining.jobs(seed, gaps), workers, stack):
            if not remaining.is_done(job.point):  # jobs sent ahead of `max_errors` are dropped
                row = tallies[job.point]
                row |= {part.decoder: merged(row[part.decoder], part) for part in parts}
                if ledger:
                    ledger.append(job.point, parts, first_shot=job.start)
                progress.reach(total - remaining.shots_left(), place_of(parts[0]))


class _Comparison(NamedTuple):
    points: Sequence[Point]
    decoders: tuple[str, ...]
    model_file: Path | None
    available_shots: int = MAX_SHOTS


def _comparison(
    model: Name | None,
    circuit: CircuitLike | Sequence[CircuitLike] | None,
    files: RecordedFiles,
    decoders: Iterable[str] | None,
    trust: Trust,
    **stated: Any,
) -> _Comparison:
    is_asked = files.given or is_on_a_circuit({"circuit": circuit, **stated})
    if model is not None and kind_of(path := find_model(model)) == "task":
        if is_asked or any(stated[name] for name in ("d", "p", "noise", "search")):
            raise InputError("your own task draws its own shots: leave out the code, the noise and the search")
        names = listed("decoders", decoders or TASK_DECODERS)
        for name in set(names) - set(TASK_DECODERS):
            raise unknown_name("decoder for your own task", name, TASK_DECODERS)
        return _Comparison([TaskPoint.of(path, trust, stated["device"])], tuple(names), path)
    if is_asked or is_for_circuits(model):
        return _on_circuits(model, circuit, files, decoders, **stated)
    del stated["rounds"]
    sweep = Sweep.of(model, decoders=decoders, trust=trust, **stated)
    return _Comparison(sweep.points(), sweep.decoders, sweep.cases[0].model)


def _on_circuits(
    model: Name | None,
    circuit: CircuitLike | Sequence[CircuitLike] | None,
    files: RecordedFiles,
    decoders: Iterable[str] | None,
    **stated: Any,
) -> _Comparison:
    points = circuit_points(model, circuit, **stated)
    suited = []
    with Progress("load", len(points), "circuits") as progress:
        for point in points:  # each is checked before any is sampled
            has_flags = bool(files.leaked) if files.given else point.has_flags
            suited.append(circuit_decoders(decoders, point.choice, has_flags=has_flags))
            if not files.given:
                require_simulable(point.choice.circuit)
            if not files.given and not point.choice.problem.stated.any():
                say(f"warning: the circuit {point.noise} has no noise, so no shot fails; add noise channels to it")
            progress.advance(1)
    names = tuple(name for name in suited[0] if all(name in own for own in suited))
    choice = points[0].choice
    if not files.given:
        if "recorded" in choice.model.history and choice.source is choice.model.error_model:
            say("note: these shots are simulated from the fitted error model; --recorded scores the device's own")
        return _Comparison(points, names, choice.path)
    recorded = recorded_point(points, files)
    return _Comparison([recorded], names, choice.path, recorded.count)


def _postselecting(comparison: _Comparison, detectors: tuple[int, ...]) -> _Comparison:
    points = []
    for point in comparison.points:
        if not isinstance(point, CircuitPoint):
            raise InputError("post-selection and its curve are for circuits: add --circuit")
        if detectors and detectors[-1] >= (count := point.choice.source.num_detectors):
            raise InputError(f"cannot post-select on detector {detectors[-1]}: {point.noise} has 0 to {count - 1}")
        points.append(dataclasses.replace(point, postselect=detectors))
    return comparison._replace(points=points)


class _Remaining:
    """What is left to do. Decoders that a resumed file left behind catch up first, so all end on the same shots."""

    def __init__(self, tallies: _Tallies, shots: int, max_errors: int) -> None:
        self._tallies = tallies
        self._max_errors = max_errors
        self._goals = {point: max(shots, *(result.drawn for result in row.values())) for point, row in tallies.items()}
        self.total = sum(self._goals.values())

    def is_done(self, point: Point) -> bool:
        results = self._tallies[point].values()
        level = len({result.drawn for result in results}) == 1
        return level and all(r.drawn == self._goals[point] or r.failures >= self._max_errors for r in results)

    def shots_left(self) -> int:
        unfinished = [point for point in self._goals if not self.is_done(point)]
        return sum(self._goals[point] - min(r.drawn for r in self._tallies[point].values()) for point in unfinished)

    def jobs(self, seed: int, with_gaps: bool) -> Iterator[Job]:
        for point, goal in self._goals.items():
            done = {name: result.drawn for name, result in self._tallies[point].items()}
            start = min(done.values())
            while start < goal and not self.is_done(point):
                stop = min(end for end in (goal, (start // BLOCK + 1) * BLOCK, *done.values()) if end > start)
                yield Job(point, tuple(name for name in done if done[name] <= start), seed, start, stop, with_gaps)
                start = stop


def _run_in_order(
    remaining: _Remaining, jobs: Iterator[Job], workers: int, stack: ExitStack
) -> Iterator[tuple[Job, list[Result]]]:
    """Works in this process until it is clear that enough is left to pay for starting others."""
    started = time.monotonic()
    for job in jobs:
        parts = job.run()
        yield job, parts
        ahead = remaining.shots_left() * sum(part.seconds for part in parts) / (job.stop - job.start)
        if workers > 1 and max(ahead, time.monotonic() - started) > _WORTH_A_POOL and remaining.shots_left() > BLOCK:
            break
    else:
        return
    pool = stack.enter_context(Workers(workers))
    sent: deque[tuple[Job, Future[list[Result]]]] = deque()
    for job in jobs:
        sent.append((job, pool.submit(_run_on_one_thread, job)))
        if len(sent) > 2 * workers:
            yield sent[0][0], sent.popleft()[1].result()
    yield from ((job, future.result()) for job, future in sent)


def _run_on_one_thread(job: Job) -> list[Result]:
    with one_thread():
        return job.run()
