"""Compare decoders on the same shots, over a sweep of d and p."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.circuits.model.source import CircuitLike
from toric_dist.evaluation.circuit_points import chosen, circuit_decoders, circuit_points
from toric_dist.evaluation.jobs import Job, guesser_of
from toric_dist.evaluation.ledger import open_ledger
from toric_dist.evaluation.points import BLOCK, Point
from toric_dist.evaluation.recorded_points import recorded_point, recording_of
from toric_dist.evaluation.results import Result, merged, place_of
from toric_dist.evaluation.sweep import Sweep
from toric_dist.storage.run_folder import is_for_circuits
from toric_dist.support.progress import Progress, say
from toric_dist.support.resources import usable_cpus
from toric_dist.support.schema import checked_effort, number
from toric_dist.support.workers import Workers
from toric_dist.training.network import one_thread

MAX_SHOTS = 10**12
_WORTH_A_POOL = 6.0  # seconds of work left; a worker takes about half of that to start


def evaluate(
    model: str | os.PathLike[str] | None = None,
    *,
    d: int | Iterable[int] | None = None,
    p: float | Iterable[float] | None = None,
    noise: str | None = None,
    shots: int | None = None,
    seed: int = 0,
    decoders: Iterable[str] | None = None,
    search: int = 0,
    max_errors: int | None = None,
    csv: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    device: str = "cpu",
    circuit: CircuitLike | Sequence[CircuitLike] | None = None,
    rounds: int | None = None,
    recorded: str | os.PathLike[str] | None = None,
    recorded_obs: str | os.PathLike[str] | None = None,
    measurements: str | os.PathLike[str] | None = None,
    sweep: str | os.PathLike[str] | None = None,
    leaked: str | os.PathLike[str] | None = None,
    ran_without_feedback: bool = False,
    unchecked: bool = False,
    on_stop: Callable[[list[Result]], object] | None = None,
) -> list[Result]:
    """One result for each d, p and decoder, in that order, as `toric-dist eval` prints them.

    Args:
        model: as in `Decoder.load`; by default the bundled model that suits the noise.
        d, p, noise: by default the model's d and noise, at p = 0.15 (0.09 for bit flips).
            The noises `phenomenological` and `circuit` have faulty measurements, over `rounds` rounds.
        circuit: as in `CircuitDecoder.load`, or a list or a folder of them. A file's name such as
            `d=5,p=0.001,r=5.stim` states its d, p and rounds. Here `rounds` only serves to give the error a round.
        shots: by default 10,000, or all the recorded ones.
        recorded, recorded_obs, measurements, sweep, leaked: files of shots from a device, as in `train`.
        ran_without_feedback: the device that gave `measurements` did not apply the circuit's feedback.
        unchecked: take recorded shots even if they are plainly another circuit's, or the model was trained on them.
        decoders: names as in `toric-dist eval --help`; by default the model, matching, correlated and a control.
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
        if (
            files.given
            or is_on_a_circuit({"circuit": circuit, "rounds": rounds, "noise": noise})
            or is_for_circuits(model)
        ):
            points, names, model_file, available = _on_circuits(
                model, circuit, files, decoders, rounds=rounds, **stated
            )
        else:
            points, names, model_file, available = _on_the_toric_code(model, decoders=decoders, **stated)
        tallies: dict[Point, dict[str, Result]] = {
            point: {name: point.blank_result(name) for name in names} for point in points
        }
        ledger = None
        if csv is not None:
            ledger = stack.enter_context(open_ledger(Path(csv).expanduser(), seed, model_file))
            for point, row in tallies.items():
                row.update({name: ledger.recall(point, blank) for name, blank in row.items()})
        remaining = _Remaining(tallies, min(shots, available), limit)
        progress = stack.enter_context(
            Progress("eval", remaining.total, "shots", done=remaining.total - remaining.shots_left())
        )
        try:
            for job, parts in _run_in_order(remaining, seed, workers, stack):
                if not remaining.is_done(job.point):  # jobs sent ahead of `max_errors` are dropped
                    row = tallies[job.point]
                    row |= {part.decoder: merged(row[part.decoder], part) for part in parts}
                    if ledger:
                        ledger.append(job.point, parts, first_shot=job.start)
                    progress.reach(remaining.total - remaining.shots_left(), place_of(parts[0]))
        except (KeyboardInterrupt, SystemExit):
            stack.close()
            if on_stop:
                on_stop([result for row in tallies.values() for result in row.values() if result.shots])
            raise
    return [result for row in tallies.values() for result in row.values()]


class _Comparison(NamedTuple):
    points: Sequence[Point]
    decoders: tuple[str, ...]
    model_file: Path | None
    available_shots: int = MAX_SHOTS


def _on_the_toric_code(model: str | os.PathLike[str] | None, **stated: Any) -> _Comparison:
    sweep = Sweep.of(model, **stated)
    return _Comparison(sweep.points(), sweep.decoders, sweep.cases[0].model)


def _on_circuits(
    model: str | os.PathLike[str] | None,
    circuit: CircuitLike | Sequence[CircuitLike] | None,
    files: RecordedFiles,
    decoders: Iterable[str] | None,
    **stated: Any,
) -> _Comparison:
    points = circuit_points(model, circuit, **stated)
    decoders = decoders if decoders is None or isinstance(decoders, str) else list(decoders)
    suited = []
    with Progress("load", len(points), "circuits") as progress:
        for point in points:  # each is checked before any is sampled
            has_flags = bool(files.leaked) if files.given else point.has_flags
            suited.append(circuit_decoders(decoders, point.choice, has_flags=has_flags))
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


class _Remaining:
    """What is left to do. Decoders that a resumed file left behind catch up first, so all end on the same shots."""

    def __init__(self, tallies: dict[Point, dict[str, Result]], shots: int, max_errors: int) -> None:
        self._tallies = tallies
        self._max_errors = max_errors
        self._goals = {point: max(shots, *(result.shots for result in row.values())) for point, row in tallies.items()}
        self.total = sum(self._goals.values())

    def is_done(self, point: Point) -> bool:
        results = self._tallies[point].values()
        level = len({result.shots for result in results}) == 1
        return level and all(
            r.shots == self._goals[point] or r.shots - r.successes >= self._max_errors for r in results
        )

    def shots_left(self) -> int:
        unfinished = [point for point in self._goals if not self.is_done(point)]
        return sum(self._goals[point] - min(r.shots for r in self._tallies[point].values()) for point in unfinished)

    def jobs(self, seed: int) -> Iterator[Job]:
        for point, goal in self._goals.items():
            done = {name: result.shots for name, result in self._tallies[point].items()}
            start = min(done.values())
            while start < goal and not self.is_done(point):
                stop = min(end for end in (goal, (start // BLOCK + 1) * BLOCK, *done.values()) if end > start)
                yield Job(point, tuple(name for name in done if done[name] <= start), seed, start, stop)
                start = stop


def _run_in_order(
    remaining: _Remaining, seed: int, workers: int, stack: ExitStack
) -> Iterator[tuple[Job, list[Result]]]:
    """Works in this process until it is clear that enough is left to pay for starting others."""
    jobs = remaining.jobs(seed)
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
