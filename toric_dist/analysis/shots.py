"""The shots of an evaluation, and the work of decoding some of them. A shot depends only on its seed and number."""

import dataclasses
import functools
import time
import zlib
from typing import NamedTuple

import numpy as np

from toric_dist.analysis.results import Result
from toric_dist.arrays import Paulis
from toric_dist.decoding.baselines import CONTROL_EFFORT, DECODERS, Case, Guesser

BLOCK = 1024


def errors_of(case: Case, seed: int, start: int, stop: int) -> Paulis:
    """Shots `start` to `stop`, which lie in one block."""
    block, first = divmod(start, BLOCK)
    rng = np.random.default_rng([seed, case.d, zlib.crc32(f"{case.noise.name} {case.p!r}".encode()), block])
    return case.noise.sample(rng, np.full(stop - block * BLOCK, case.p), case.lattice.n)[first:]


def blank_result(name: str, case: Case) -> Result:
    search = {"model": case.search, "bp-search": case.search or CONTROL_EFFORT}.get(name, 0)
    return Result(decoder=name, d=case.d, p=case.p, noise=case.noise.name, search=search)


class Task(NamedTuple):
    case: Case
    decoders: tuple[str, ...]
    seed: int
    start: int
    stop: int

    def run(self) -> list[Result]:
        lattice = self.case.lattice
        errors = errors_of(self.case, self.seed, self.start, self.stop)
        syndromes, truth = lattice.syndromes(errors), lattice.classes(errors)
        results = []
        for name in self.decoders:
            guess, started = warmed_up(name, self.case), time.perf_counter()
            classes, fallbacks = guess(syndromes)
            seconds = time.perf_counter() - started
            blank, successes = blank_result(name, self.case), int((classes == truth).sum())
            results.append(
                dataclasses.replace(blank, seconds=seconds, shots=len(errors), successes=successes, fallbacks=fallbacks)
            )
        return results


@functools.lru_cache(len(DECODERS))
def warmed_up(name: str, case: Case) -> Guesser:
    guess = DECODERS[name](case)
    guess(case.lattice.syndromes(case.lattice.flips(np.arange(2))))  # numba and PyMatching prepare on first use
    return guess
