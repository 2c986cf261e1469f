"""Counts of successes, with their error bars."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass

from toric_dist.support.intervals import wilson


@dataclass(frozen=True, kw_only=True)
class Result:
    """How one decoder did at one d and p.

    Attributes:
        search: the search effort, for the decoders that take one; else 0.
        fallbacks: shots on which matching cleared what the network left. They may be successes.
        seconds: time spent decoding, after warm-up, summed over cores.
    """

    decoder: str
    d: int
    p: float
    noise: str
    search: int = 0
    shots: int = 0
    successes: int = 0
    fallbacks: int = 0
    seconds: float = 0.0

    @property
    def success_rate(self) -> float:
        return self.successes / self.shots

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson interval of the success rate."""
        return wilson(self.successes, self.shots)


def merged(result: Result, more: Result) -> Result:
    counts = {
        name: getattr(result, name) + getattr(more, name) for name in ("shots", "successes", "fallbacks", "seconds")
    }
    return dataclasses.replace(result, **counts)


def label(result: Result) -> str:
    return f"{result.decoder} (search {result.search})" if result.search else result.decoder


def as_json(result: Result) -> str:
    return json.dumps({**dataclasses.asdict(result), "success_rate": result.success_rate, "interval": result.interval})


def as_table(results: Sequence[Result]) -> str:
    rows = [("decoder", "d", "p", "noise", "shots", "success", "95% interval", "fallbacks", "ms/shot")]
    for result in results:
        places = max(4, len(str(result.shots - 1)))
        rows.append(
            (
                *(label(result), str(result.d), f"{result.p:g}", result.noise, f"{result.shots:,}"),
                f"{result.success_rate:.{places}f}",
                "{:.{places}f} to {:.{places}f}".format(*result.interval, places=places),
                f"{result.fallbacks:,}",
                f"{1000 * result.seconds / result.shots:.3f}",
            )
        )
    return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
