"""Whether a code is below the target, with no more trials than it takes to be sure."""

import functools
import hashlib
import math
from typing import NamedTuple

from toric_dist.code_search.cellulation import Path, code_at
from toric_dist.code_search.erasure import Erasures, failures
from toric_dist.code_search.scenario import Stage

_LOOKS = 9  # the trials double each time, from 4 / target: about the paper's million in the end
_GIVE_UP = 1.0  # evidence above the target that ends a test; ending early can never let a bad code pass


class Estimate(NamedTuple):
    failures: float
    trials: int

    @property
    def rate(self) -> float:
        return self.failures / self.trials

    def evidence(self, target: float) -> float:
        """By Chernoff's bound, a code on the other side of the target gives such a count with chance below e^-this."""
        shares = ((self.rate, target), (1 - self.rate, 1 - target))
        return self.trials * sum(seen * math.log(seen / expected) for seen, expected in shares if seen > 0)

    def is_below(self, stage: Stage, looks: int = 1) -> bool:
        return self.rate < stage.target and self.evidence(stage.target) > math.log(looks / (1 - stage.confidence))


def estimate(path: Path, stage: Stage, trials: int, *stream: object, threads: int = 1) -> Estimate:
    """The trials are a function of the code and of `stream`; another stream gives fresh ones."""
    ranks = _erasures(path, stage).ranks(trials, seed_of(path, *stream), threads)
    return Estimate(failures(ranks, stage.failure), trials)


@functools.lru_cache(1 << 16)
def meets_target(path: Path, stage: Stage, seed: int) -> bool:
    """A code too close to the target to tell does not meet it."""
    total = Estimate(0, 0)
    for look in range(_LOOKS):
        more = estimate(path, stage, total.trials or math.ceil(4 / stage.target), "verdict", seed, look)
        total = Estimate(total.failures + more.failures, total.trials + more.trials)
        if total.is_below(stage, _LOOKS):
            return True
        if total.rate > stage.target and total.evidence(stage.target) > _GIVE_UP:
            break
    return False


@functools.lru_cache(1)
def _erasures(path: Path, stage: Stage) -> Erasures:
    return Erasures(code_at(path), stage.rates(code_at(path)))


def seed_of(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())
