"""Compare decoders on the same shots, over a sweep of d and p."""

import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

from toric_dist.evaluation.ledger import open_ledger
from toric_dist.evaluation.results import Result, merged
from toric_dist.evaluation.shots import Job, blank_result, warmed_up
from toric_dist.evaluation.sweep import Sweep
from toric_dist.support.progress import Progress
from toric_dist.support.resources import usable_cpus
from toric_dist.support.schema import number
from toric_dist.support.workers import Workers
from toric_dist.toric.decoder.case import BLOCK, Case
from toric_dist.training.network import one_thread

MAX_SHOTS = 10**12
_WORTH_A_POOL = 6.0  # seconds of work left; a worker takes about half of that to start


def evaluate(
    model: str | os.PathLike[str] | None = None,
    *,
    d: int | Iterable[int] | None = None,
    p: float | Iterable[float] | None = None,
    noise: str | None = None,
    shots: int = 10_000,
    seed: int = 0,
    decoders: Iterable[str] | None = None,
    search: int = 0,
    max_errors: int | None = None,
    csv: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    device: str = "cpu",
) -> list[Result]:
    """One result for each d, p and decoder, in that order, as `toric-dist eval` prints them.

    Args:
        model: as in `Decoder.load`; by default the bundled model that suits the noise.
        d, p, noise: by default the model's d and noise, at p = 0.15 (0.09 for bit flips).
        decoders: names from docs/evaluation.md; by default the model, matching, correlated and bp-forest.
        max_errors: end a point before `shots`, once every decoder has failed this often.
        csv: a file to append to, and to resume from.
        workers: processes; by default one for each usable CPU. The counts do not depend on it.

    >>> [result] = evaluate(d=5, p=0.01, shots=200, decoders=["matching"])
    >>> result.successes, result.interval[1]
    (200, 1.0)
    """
    shots = number("shots", shots, 1, MAX_SHOTS, whole=True)
    seed = number("seed", seed, 0, 2**63 - 1, whole=True)
    limit = shots if max_errors is None else number("max_errors", max_errors, 1, MAX_SHOTS, whole=True)
    workers = usable_cpus() if workers is None else number("workers", workers, 1, 1024, whole=True)
    sweep = Sweep.of(model, d=d, p=p, noise=noise, decoders=decoders, search=search, device=device)
    with ExitStack() as stack:
        stack.callback(warmed_up.cache_clear)  # a run's model file may have changed by the next call
        stack.enter_context(one_thread())
        tallies = {case: {name: blank_result(name, case) for name in sweep.decoders} for case in sweep.cases}
        ledger = None
        if csv is not None:
            ledger = stack.enter_context(open_ledger(Path(csv).expanduser(), seed, sweep.cases[0].model))
            tallies = {
                case: {name: ledger.recall(blank) for name, blank in row.items()} for case, row in tallies.items()
            }
        points = _Points(tallies, shots, limit)
        progress = stack.enter_context(Progress("eval", points.total, "shots", done=points.total - points.shots_left()))
        for job, parts in _run_in_order(points, seed, workers, stack):
            if not points.is_done(job.case):  # jobs sent ahead of `max_errors` are dropped
                tallies[job.case] |= {part.decoder: merged(tallies[job.case][part.decoder], part) for part in parts}
                if ledger:
                    ledger.append(parts)
                progress.reach(points.total - points.shots_left(), f"d={job.case.d}, p={job.case.p:g}")
    return [result for row in tallies.values() for result in row.values()]


class _Points:
    """What is left to do. Decoders that a resumed file left behind catch up first, so all end on the same shots."""

    def __init__(self, tallies: dict[Case, dict[str, Result]], shots: int, max_errors: int) -> None:
        self._tallies = tallies
        self._max_errors = max_errors
        self._goals = {case: max(shots, *(result.shots for result in row.values())) for case, row in tallies.items()}
        self.total = sum(self._goals.values())

    def is_done(self, case: Case) -> bool:
        results = self._tallies[case].values()
        level = len({result.shots for result in results}) == 1
        return level and all(r.shots == self._goals[case] or r.shots - r.successes >= self._max_errors for r in results)

    def shots_left(self) -> int:
        open_cases = [case for case in self._goals if not self.is_done(case)]
        return sum(self._goals[case] - min(r.shots for r in self._tallies[case].values()) for case in open_cases)

    def jobs(self, seed: int) -> Iterator[Job]:
        for case, goal in self._goals.items():
            done = {name: result.shots for name, result in self._tallies[case].items()}
            start = min(done.values())
            while start < goal and not self.is_done(case):
                stop = min(end for end in (goal, (start // BLOCK + 1) * BLOCK, *done.values()) if end > start)
                yield Job(case, tuple(name for name in done if done[name] <= start), seed, start, stop)
                start = stop


def _run_in_order(points: _Points, seed: int, workers: int, stack: ExitStack) -> Iterator[tuple[Job, list[Result]]]:
    """Works in this process until it is clear that enough is left to pay for starting others."""
    jobs = points.jobs(seed)
    started = time.monotonic()
    for job in jobs:
        parts = job.run()
        yield job, parts
        ahead = points.shots_left() * sum(part.seconds for part in parts) / (job.stop - job.start)
        if workers > 1 and max(ahead, time.monotonic() - started) > _WORTH_A_POOL and points.shots_left() > BLOCK:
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
