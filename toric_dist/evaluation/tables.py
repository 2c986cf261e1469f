"""Results as a table, as JSON, and in sentences."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from toric_dist.agent.credit import MOST_FALLBACKS, not_the_agents
from toric_dist.evaluation.results import Result, label, place_of
from toric_dist.evaluation.rounds import error_per_round
from toric_dist.support.columns import aligned
from toric_dist.support.intervals import wilson

_CREDIT = {
    "agent": "the network alone, whose fallbacks are failures",
    "bp-flip": "plain belief propagation, alone and flipping by the same rule",
    "model": "the network with its finish",
    "control": "that finish with no network",
}
_FEW = 10  # results. Among more, a model that is level with its control on every shot gets no line.


def as_json(result: Result, figures: Mapping[str, Any] = {}) -> str:
    """With its family's `figures`."""
    line = {
        **dataclasses.asdict(result),
        "success_rate": result.success_rate if result.shots else None,
        "interval": result.interval,
    }
    if (rate := error_per_round(result)) is not None:
        line["error_per_round"] = rate
    return json.dumps({**line, **figures})


def as_table(results: Sequence[Result]) -> str:
    if not any(result.is_on_a_circuit or result.discards for result in results):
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
    "discarded",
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
    a_round = error_per_round(result)
    return (
        label(result),
        str(result.d or ""),
        str(result.rounds or ""),
        "" if result.p is None else f"{result.p:g}",
        result.noise,
        f"{100 * result.discards / result.drawn:.4g}%" if result.discards else "",
        f"{result.shots:,}",
        f"{result.failures:,}",
        f"{result.failures / result.shots:.4g}" if result.shots else "",
        "{:.4g} to {:.4g}".format(*wilson(result.failures, result.shots)),
        "" if a_round is None else f"{a_round:.4g}",
        f"{result.fallbacks:,}" if result.fallbacks else "",
        f"{1000 * result.seconds / max(1, result.shots):.3f}",
    )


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
