"""What a sweep over one code's distances says: its threshold, Λ, and the qubits that a target rate needs.

A figure that the points do not support is left out, and a line says why.
"""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from toric_dist.evaluation.results import Result, label
from toric_dist.evaluation.rounds import Flips, flips_in, slope_in
from toric_dist.evaluation.sinter_names import EXAMPLE
from toric_dist.evaluation.suppression import Suppression, fit_suppression, qubits_at
from toric_dist.evaluation.threshold import Bracket, Threshold, estimate_threshold

K = TypeVar("K", bound=Hashable)
_LISTED = 3  # names, in a message


class Finding(NamedTuple):
    line: str
    about: Sequence[Result] = ()
    figures: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    """For the JSON of the results that it is about."""


def families_in(results: Sequence[Result]) -> dict[str, list[Result]]:
    """Those results that have a d and a p. A lone family has no name."""
    placed = (result for result in results if result.d is not None and result.p is not None)
    families = _grouped(placed, lambda result: result.noise if result.family is None else result.family)
    return {name if len(families) > 1 else "": own for name, own in families.items()}


def findings_in(results: Sequence[Result], target: float) -> list[Finding]:
    """`target` is a failure rate a round. One circuit by itself is no family, and gets no line."""
    if len({(result.noise, result.d, result.p) for result in results}) < 2:
        return []
    on_circuits = any(result.is_on_a_circuit for result in results)
    findings = list(map(Finding, _lacks(results))) if on_circuits else []
    for name, family in families_in(results).items():
        own = _in_a_family(family, target) if on_circuits else _on_the_torus(family)
        findings += [each._replace(line=f"{name}: {each.line}") if name and each.line else each for each in own]
    return findings


def _grouped(results: Iterable[Result], key: Callable[[Result], K]) -> dict[K, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[key(result)].append(result)
    return groups


def _lacks(results: Sequence[Result]) -> Iterator[str]:
    results = [result for result in results if result.family is not None]  # the others have no name to mend
    for field, key in (("d", "d"), ("p", "p"), ("rounds", "r")):
        if names := list(dict.fromkeys(result.noise for result in results if getattr(result, field) is None)):
            more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            loss = "rates are taken a shot and not a round" if field == "rounds" else "no threshold or Λ counts them"
            advice = f"Write {EXAMPLE}, or give analyze family --{field}"
            yield f"no {key} in the name of {'; '.join(names[:_LISTED])}{more}, so {loss}. {advice}"


def _on_the_torus(family: list[Result]) -> Iterator[Finding]:
    for name, own in _grouped(family, label).items():
        if len({result.d for result in own}) > 1 and len({result.p for result in own}) > 1:
            obstacle = _obstacle(own, a_round=False)
            yield Finding(f"no threshold of {name}: {obstacle}") if obstacle else _threshold(own, a_round=False)[0]


def _in_a_family(family: list[Result], target: float) -> Iterator[Finding]:
    if len({result.d for result in family}) < 2:
        yield Finding(f"only d={family[0].d} is given, and a threshold or Λ needs at least two distances")
        return
    if len({result.p for result in family}) < 2:
        yield Finding("a threshold needs at least two values of p")
    qubits = {result.d: result.qubits for result in family if result.d and result.qubits}
    a_round = all(result.rounds for result in family)
    decoders = _grouped(family, label)
    counts = {name: [(result.shots, result.successes) for result in own] for name, own in decoders.items()}
    for name, own in decoders.items():
        # Where the model uses no network, its control's lines would only repeat its own.
        is_twin = "control" in name and counts[name] == counts.get("model".join(name.rsplit("control", 1)))
        for finding in _of_a_decoder(own, target, qubits, a_round):
            yield finding._replace(line="") if is_twin else finding


def _of_a_decoder(results: list[Result], target: float, qubits: dict[int, int], a_round: bool) -> Iterator[Finding]:
    if obstacle := _obstacle(results, a_round):
        yield Finding(f"no threshold or Λ of {label(results[0])}: {obstacle}")
        return
    finding, highest = _threshold(results, a_round)
    if len({result.p for result in results}) > 1:
        yield finding
    for p, own in sorted(_grouped(results, lambda result: result.p or 0).items()):
        points, by_slope = _points(own, a_round)
        title = f"Λ of {label(own[0])} at p={p:g}{', by the slope over rounds' * by_slope}"
        if fit := fit_suppression(points):
            unit = "a round" if a_round else "a shot"
            projection = _projection(fit, target, unit, qubits, is_below=p <= highest)
            figures = {"lambda": fit.factor, "lambda_error": fit.error}
            yield Finding(f"{title}: {fit.factor:.3g} ± {fit.error:.2g}{projection}", own, figures)
        else:
            yield Finding(f"{title}: it needs failures at two distances, and fewer than of a random guess")


def _obstacle(results: list[Result], a_round: bool) -> str | None:
    (d, p, _), count = Counter((own.d, own.p, a_round and own.rounds) for own in results).most_common(1)[0]
    if count > 1:
        return (
            f"{count} results have d={d} and p={p:g}, and are of different circuits or models. Tell them apart with "
            "analyze family --family, such as --family file or --family m.model"
        )
    if any(result.discards for result in results):
        shares = [100 * result.discards / result.drawn for result in results]
        return f"it discards {min(shares):.4g}% to {max(shares):.4g}% of the shots, so its rates cannot be compared"
    if a_round and not all(result.observables for result in results):
        return "over half of the shots fail, so there are several observables; give analyze family --observables N"
    return None


def _points(results: list[Result], a_round: bool) -> tuple[list[Flips], bool]:
    """One for each d and p, and whether they are slopes. Those are never mixed with the rates of single lengths."""
    places = _grouped(results, lambda result: (result.d, result.p)).values()
    slopes = [slope for own in places if a_round and len(own) > 1 and (slope := slope_in(own))]
    if len({slope.d for slope in slopes}) > 1 and len({slope.p for slope in slopes}) == len({r.p for r in results}):
        return slopes, True
    longest = (max(own, key=lambda result: result.rounds or 0) for own in places)
    return [point for result in longest if (point := flips_in(result, a_round=a_round))], False


def _threshold(results: list[Result], a_round: bool) -> tuple[Finding, float]:
    """Also the highest p that is known to lie below it."""
    points, _ = _points(results, a_round)
    over_d_rounds = [point._replace(exposure=point.exposure / point.d) for point in points]
    is_a_memory = a_round and any(result.rounds != 1 for result in results)
    found, title = estimate_threshold(over_d_rounds if is_a_memory else points), f"threshold of {label(results[0])}"
    highest = (found.below or 0) if isinstance(found, Bracket) else found.p - 2 * found.fit_error
    # The rates a round cross at a higher p, by about two parts in d, and the threshold lies between.
    if isinstance(found, Bracket) and not found.below and isinstance(other := estimate_threshold(points), Threshold):
        least_drift = other.p / statistics.mean({point.d for point in points})
        found, title = (
            other._replace(drift=max(other.drift, least_drift)),
            f"{title}, by the rates a round, which overstate it",
        )
    if isinstance(found, Bracket):
        return Finding(f"{title}: {_in_words(found)}", results, {"bracket": found}), highest
    figures = {"threshold": found.p, "threshold_error": found.error, "threshold_fit_error": found.fit_error}
    return Finding(f"{title}: {_in_digits(found, len({point.d for point in points}))}", results, figures), highest


def _in_digits(found: Threshold, distances: int) -> str:
    places = min(8, max(0, -math.floor(math.log10(found.fit_error / 3)) - 2))
    p, error, fit_error = (f"{number:.{places}%}" for number in (found.p, found.error, found.fit_error))
    drift = "the drift of small codes" + ", which only a third distance can measure" * (distances < 3)
    return f"{p} ± {error}; that is ± {fit_error} for where these curves cross, and the rest for {drift}"


def _in_words(found: Bracket) -> str:
    wanted = f"; add p={','.join(f'{p:.3g}' for p in found.wanted)}" if found.wanted else ""
    if found.below and found.above:
        return f"the curves cross between p={found.below:g} and {found.above:g}, with too few points near it{wanted}"
    if found.below or found.above:
        side = f"better up to p={found.below:g}" if found.below else f"worse from p={found.above:g} on"
        return f"the curves do not cross within their error bars, and a larger code is {side}{wanted}"
    return "the curves do not cross within their error bars; add shots"


def _projection(fit: Suppression, target: float, unit: str, qubits: dict[int, int], *, is_below: bool) -> str:
    least, d, most = (fit.distance_for(target, errors) for errors in (-2, 0, 2))
    if d is None or most is None:
        return ", which does not show that a larger code is better"
    if not is_below:
        return "; no distance is projected, since this p is not shown to be below the threshold"
    distances = f"d={d}" + (f" ({least} to {most})" if least != most else "")
    count = f" and {qubits_at(d, qubits):,} qubits" if len(qubits) > 1 else "; the qubits need stim circuits, or q="
    return f"; {target:g} {unit} needs {distances}{count}"
