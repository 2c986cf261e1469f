"""A rate, or a part of one, with its interval."""

import math
from typing import NamedTuple

WIDEST = 2.0
"""The factor between an estimate that has converged and the ends of its interval."""
STUDENT = 2.13
"""The 95% quantile of the mean of 16 estimates, which is the count of lineages."""


class Estimate(NamedTuple):
    rate: float
    low: float
    high: float
    """The 95% interval."""
    method: str = ""
    doubt: str = ""
    """Why it has not converged; empty if it has. Otherwise `low` and `high` are bounds, and `rate` is not shown."""

    @classmethod
    def around(cls, rate: float, relative_error: float) -> "Estimate":
        """The interval is symmetric in the logarithm, since such estimates err by factors."""
        factor = math.exp(STUDENT * min(relative_error, 100))
        return cls(rate, rate / factor, min(1, rate * factor))

    def plus(self, other: "Estimate") -> "Estimate":
        """Their errors are independent."""
        rate = self.rate + other.rate
        below = math.hypot(self.rate - self.low, other.rate - other.low)
        return Estimate(rate, rate - below, min(1, rate + math.hypot(self.high - self.rate, other.high - other.rate)))

    def or_larger(self, other: "Estimate") -> "Estimate":
        return Estimate(max(self.rate, other.rate), max(self.low, other.low), max(self.high, other.high))

    @property
    def factor(self) -> float:
        return math.sqrt(self.high / self.low) if self.low else math.inf


UNKNOWN = Estimate(0, 0, 1, "none", "it had no time for a first result")
