"""What a sweep over one code's distances says: its threshold, Λ, and the qubits that a target rate needs."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence

from toric_dist.evaluation.results import Result, error_per_round, label
from toric_dist.evaluation.sinter_names import EXAMPLE, stated_in
from toric_dist.evaluation.suppression import Suppression, fit_suppression, qubits_at
from toric_dist.evaluation.threshold import describe_thresholds

_LISTED = 3  # names, in a message


def families_in(results: Sequence[Result]) -> dict[str, list[Result]]:
    """Those results that have a d and a p. A lone family has no name."""
    families = defaultdict(list)
    for result in results:
        if result.d is not None and result.p is not None:
            families[stated_in(result.noise).family].append(result)
    return {name if len(families) > 1 else "": own for name, own in families.items()}


def describe_families(results: Sequence[Result], target: float) -> list[str]:
    """`target` is a failure rate a round. One circuit by itself is no family, and gets no line."""
    if not any(result.is_on_a_circuit for result in results):
        return describe_thresholds(results)
    if len({(result.noise, result.d, result.p) for result in results}) < 2:
        return []
    lines = []
    for field, key in (("d", "d"), ("p", "p"), ("rounds", "r")):
        if names := list(dict.fromkeys(result.noise for result in results if getattr(result, field) is None)):
            more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            loss = "rates are taken a shot and not a round" if field == "rounds" else "no threshold or Λ counts them"
            lines.append(f"no {key} in the name of {'; '.join(names[:_LISTED])}{more}, so {loss}. Write {EXAMPLE}")
    for name, own in families_in(_without_a_twin_control(results)).items():
        lines += [f"{name}: {line}" if name else line for line in _describe_family(own, target)]
    return lines


def _without_a_twin_control(results: Sequence[Result]) -> Sequence[Result]:
    """Where the model uses no network, its control's lines would only repeat its own."""
    model, control = (
        [(own.shots, own.successes) for own in results if own.decoder == name] for name in ("model", "control")
    )
    return [own for own in results if own.decoder != "control"] if model == control else results


def _describe_family(results: list[Result], target: float) -> Iterator[str]:
    if len({result.d for result in results}) < 2:
        yield f"only d={results[0].d} is given, and a threshold or Λ needs at least two distances"
        return
    yield from describe_thresholds(list(map(_over_d_rounds, results))) or ["a threshold needs at least two values of p"]
    qubits = {result.d: result.qubits for result in results if result.d and result.qubits}
    unit = "a round" if all(result.rounds for result in results) else "a shot"
    lines = defaultdict(list)
    for result in sorted(results, key=lambda result: result.p or 0):
        lines[label(result), result.p].append(result if unit == "a round" else dataclasses.replace(result, rounds=None))
    for decoder in dict.fromkeys(map(label, results)):
        for (_, p), own in ((key, own) for key, own in lines.items() if key[0] == decoder):
            fit = fit_suppression(own)
            found = _projection(fit, target, unit, qubits) if fit else "it needs failures at two distances"
            yield f"Λ of {decoder} at p={p:g}: {found}"


def _projection(fit: Suppression, target: float, unit: str, qubits: dict[int, int]) -> str:
    factor = f"{fit.factor:.3g} ± {fit.error:.2g}"
    least, d, most = (fit.distance_for(target, errors) for errors in (-2, 0, 2))
    if d is None or most is None:
        return f"{factor}, which does not show that a larger code is better"
    distances = f"d={d}" + (f" ({least} to {most})" if least != most else "")
    count = f" and {qubits_at(d, qubits):,} qubits" if len(qubits) > 1 else "; the qubits need stim circuits, or q="
    return f"{factor}; {target:g} {unit} needs {distances}{count}"


def _over_d_rounds(result: Result) -> Result:
    """Curves cross at the threshold where a shot is as long as the code is wide."""
    if not result.rounds or not result.d or result.rounds == result.d:
        return result
    rate = (1 - (1 - 2 * error_per_round(1 - result.success_rate, result.rounds)) ** result.d) / 2
    shots = max(1, result.shots * result.rounds // result.d)
    return dataclasses.replace(result, shots=shots, successes=round(shots * (1 - rate)))
