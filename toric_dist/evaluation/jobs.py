"""The work of decoding some of an evaluation's shots."""

import dataclasses
import functools
import time
from typing import NamedTuple

from toric_dist.evaluation.points import Guesser, Guesses, Point
from toric_dist.evaluation.results import Result
from toric_dist.support.arrays import Flags
from toric_dist.support.gaps import gaps_of

_MOST_DECODERS = 10


class Job(NamedTuple):
    point: Point
    decoders: tuple[str, ...]
    seed: int
    start: int
    stop: int
    with_gaps: bool = False

    def run(self) -> list[Result]:
        shots, truth = self.point.postselected(*self.point.shots(self.seed, self.start, self.stop))
        results: dict[str, Result] = {}
        wins: dict[str, Flags] = {}
        for name in self.decoders:
            if name == self.point.control and "model" in results and self.point.model_is_control:
                wins[name], results[name] = wins["model"], dataclasses.replace(results["model"], decoder=name)
                continue
            guess = guesser_of(self.point, name)
            started = time.perf_counter()
            classes, fallbacks, failing = guess(shots) if len(truth) else Guesses(truth)
            seconds = time.perf_counter() - started
            wins[name] = classes == truth
            results[name] = dataclasses.replace(
                self.point.blank_result(name),
                seconds=seconds,
                shots=len(truth),
                discards=self.stop - self.start - len(truth),
                successes=int(wins[name].sum()),
                fallbacks=fallbacks,
                gaps=gaps_of(failing, ~wins[name]) if self.with_gaps and failing is not None else (),
            )
        if "model" in wins and (control := wins.get(self.point.control)) is not None:
            gained = int((wins["model"] & ~control).sum())
            lost = int((control & ~wins["model"]).sum())
            results["model"] = dataclasses.replace(results["model"], paired=len(truth), gained=gained, lost=lost)
        return list(results.values())


@functools.lru_cache(_MOST_DECODERS)
def guesser_of(point: Point, name: str) -> Guesser:
    return point.guesser(name)
