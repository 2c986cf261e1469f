"""Counts of successes, with their error bars."""

import dataclasses
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

from toric_dist.agent.credit import MOST_FALLBACKS, not_the_agents
from toric_dist.support.intervals import wilson

CUSTOM_COUNTS = ("fallbacks", "paired", "gained", "lost")
_CREDIT = {
    "agent": "the network alone, whose fallbacks are failures",
    "bp-flip": "plain belief propagation, alone and flipping by the same rule",
    "model": "the network with its finish",
    "control": "that finish with no network",
}
_FEW = 10  # results. Among more, a model that is level with its control on every shot gets no line.


@dataclass(frozen=True, kw_only=True)
class Result:
    """How one decoder did at one point.

    Attributes:
        d, p, rounds: None where a circuit does not say.
        run: where several models are compared, the one that this decoder belongs to.
        qubits: those that a circuit uses.
        noise: for a user's circuit, its file's name.
        search: the search effort, for the decoders that take one; else 0.
        fallbacks: shots that the network did not clear, and matching decoded. They may be successes, except for
            `agent`.
        seconds: time spent decoding, after warm-up, summed over cores.
        paired, gained, lost: for the model, the shots that its control decoded too; and of those, the ones that only
            the model got right, and only the control.

    >>> Result(decoder="model", d=5, p=0.1, noise="depolarizing", shots=200, successes=180).success_rate
    0.9
    """

    decoder: str
    d: int | None
    p: float | None
    noise: str
    search: int = 0
    shots: int = 0
    successes: int = 0
    fallbacks: int = 0
    seconds: float = 0.0
    rounds: int | None = None
    paired: int = 0
    gained: int = 0
    lost: int = 0
    qubits: int | None = None
    run: str | None = None

    @property
    def is_on_a_circuit(self) -> bool:
        """And not on the toric code with perfect measurements."""
        return self.rounds is not None or self.d is None or "=" in self.noise

    @property
    def success_rate(self) -> float:
        return self.successes / self.shots

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson interval of the success rate."""
        return wilson(self.successes, self.shots)


def merged(result: Result, more: Result) -> Result:
    counts = {
        name: getattr(result, name) + getattr(more, name) for name in ("shots", "successes", "seconds", *CUSTOM_COUNTS)
    }
    return dataclasses.replace(result, **counts)


def label(result: Result) -> str:
    name = f"{result.decoder} (search {result.search})" if result.search else result.decoder
    return f"{result.run}: {name}" if result.run else name


def as_json(result: Result) -> str:
    line = {**dataclasses.asdict(result), "success_rate": result.success_rate, "interval": result.interval}
    if result.rounds:
        line["error_per_round"] = error_per_round(1 - result.success_rate, result.rounds)
    return json.dumps(line)


def as_table(results: Sequence[Result]) -> str:
    if not any(result.is_on_a_circuit for result in results):
        return aligned([_SUCCESS_COLUMNS, *map(_success_row, results)])
    rows = [_FAILURE_COLUMNS, *map(_failure_row, results)]
    known = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return aligned(list(zip(*known, strict=True)))


_SUCCESS_COLUMNS = ("decoder", "d", "p", "noise", "shots", "success", "95% interval", "fallbacks", "ms/shot")
_FAILURE_COLUMNS = (
    "decoder",
    "d",
    "rounds",
    "p",
    "noise",
    "shots",
    "failures",
    "rate",
    "95% interval",
    "a round",
    "fallbacks",
    "ms/shot",
)


def _success_row(result: Result) -> tuple[str, ...]:
    places = max(4, len(str(result.shots - 1)))
    return (
        label(result),
        str(result.d),
        f"{result.p:g}",
        result.noise,
        f"{result.shots:,}",
        f"{result.success_rate:.{places}f}",
        "{:.{places}f} to {:.{places}f}".format(*result.interval, places=places),
        f"{result.fallbacks:,}",
        f"{1000 * result.seconds / result.shots:.3f}",
    )


def _failure_row(result: Result) -> tuple[str, ...]:
    """On circuits, failures are rare and are what people quote."""
    failures = result.shots - result.successes
    rate = failures / result.shots
    return (
        label(result),
        str(result.d or ""),
        str(result.rounds or ""),
        "" if result.p is None else f"{result.p:g}",
        result.noise,
        f"{result.shots:,}",
        f"{failures:,}",
        f"{rate:.4g}",
        "{:.4g} to {:.4g}".format(*wilson(failures, result.shots)),
        f"{error_per_round(rate, result.rounds):.4g}" if result.rounds else "",
        f"{result.fallbacks:,}" if result.fallbacks else "",
        f"{1000 * result.seconds / result.shots:.3f}",
    )


def error_per_round(failure_rate: float, rounds: int) -> float:
    """The chance of a flip in each round that would, flipping independently, give this rate.

    >>> round(error_per_round(2 * 0.1 * 0.9, 2), 9)
    0.1
    """
    return float(1 - max(0.0, 1 - 2 * failure_rate) ** (1 / rounds)) / 2


def place_of(result: Result) -> str:
    is_named = result.d is None or result.p is None or "=" in result.noise
    place = result.noise if is_named else f"d={result.d}, p={result.p:g}"
    return f"{result.run}, {place}" if result.run else place


def describe_gains(results: Sequence[Result]) -> list[str]:
    """What the network added: a line for each result of a model that ran beside its control."""
    lines = []
    for result in results:
        if result.gained or result.lost or (result.paired and len(results) <= _FEW):
            gain = (result.gained - result.lost) / result.paired
            error = math.sqrt(((result.gained + result.lost) / result.paired - gain**2) / result.paired)
            lines.append(
                f"{place_of(result)}: the model's success minus its control's is {gain:+.3g} ± {error:.2g}, paired "
                f"({result.gained:,} shots gained, {result.lost:,} lost)"
            )
    return lines


def describe_credit(results: Sequence[Result]) -> list[str]:
    names = {result.decoder for result in results}
    meanings = [f"{name} is {meaning}" for name, meaning in _CREDIT.items() if name in names]
    return ["; ".join(meanings)] if "agent" in names else []


def describe_fallbacks(results: Sequence[Result]) -> list[str]:
    return [
        f"{place_of(result)}: {not_the_agents(result.fallbacks / result.shots)}"
        for result in results
        if result.decoder == "model" and result.fallbacks > MOST_FALLBACKS * result.shots
    ]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
