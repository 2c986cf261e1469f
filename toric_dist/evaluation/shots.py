"""The work of decoding some of an evaluation's shots."""

import dataclasses
import functools
import time
from typing import NamedTuple

import numpy as np

from toric_dist.evaluation.results import Result
from toric_dist.toric.decoder.baselines import CONTROL_EFFORT, DECODERS, Guesser
from toric_dist.toric.decoder.case import Case, errors_of


def blank_result(name: str, case: Case) -> Result:
    search = {"model": case.search, "bp-search": case.search or CONTROL_EFFORT}.get(name, 0)
    return Result(decoder=name, d=case.d, p=case.p, noise=case.noise.name, search=search)


class Job(NamedTuple):
    case: Case
    decoders: tuple[str, ...]
    seed: int
    start: int
    stop: int

    def run(self) -> list[Result]:
        lattice = self.case.lattice
        errors = errors_of(self.case, self.seed, self.start, self.stop)
        syndromes = lattice.syndromes(errors)
        truth = lattice.classes(errors)
        results = []
        for name in self.decoders:
            guess = warmed_up(name, self.case)
            started = time.perf_counter()
            classes, fallbacks = guess(syndromes)
            seconds = time.perf_counter() - started
            blank = blank_result(name, self.case)
            successes = int((classes == truth).sum())
            results.append(
                dataclasses.replace(blank, seconds=seconds, shots=len(errors), successes=successes, fallbacks=fallbacks)
            )
        return results


@functools.lru_cache(len(DECODERS))
def warmed_up(name: str, case: Case) -> Guesser:
    guess = DECODERS[name](case)
    guess(case.lattice.syndromes(case.lattice.flips(np.arange(2))))  # numba and PyMatching prepare on first use
    return guess
