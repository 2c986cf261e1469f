"""`analyze`, with the papers' analyses of the toric code."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from toric_dist.cli import circuit_analyses, options
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from toric_dist.evaluation.sweep import Sweep

_BASELINES = "model,matching,bp-forest"


@click.group()
def analyze() -> None:
    """Rare failures, error budgets, distances and families of circuits; and the papers' analyses.

    For mean Q over training, see `plot`; for Q-value arrows, `show --arrows`.
    """


analyze.add_command(circuit_analyses.budget)
analyze.add_command(circuit_analyses.distance)
analyze.add_command(circuit_analyses.family)


def _analysis(name: str, shots: int, meaning: str) -> Callable[[Callable[..., None]], click.Command]:
    def decorate(function: Callable[..., None]) -> click.Command:
        shared = (
            options.model,
            options.distances,
            options.noise,
            options.decoders(_BASELINES),
            options.shots(shots, meaning),
        )
        for option in reversed((*shared, options.seed, options.trust, options.as_json, options.plot)):
            function = option(function)
        return analyze.command(name)(function)

    return decorate


def _sweep(model: str | None, plot: Path | None, choices: dict[str, Any]) -> "Sweep":
    from toric_dist.evaluation.plots import require_picture
    from toric_dist.evaluation.sweep import Sweep

    if plot:
        require_picture(plot)
    return Sweep.of(options.model_or_newest(model, choices["noise"], choices["decoders"]), **choices)


def _print(rows: Sequence[dict[str, Any]], as_json: bool) -> None:
    from toric_dist.support.columns import aligned

    def cell(value: Any) -> str:
        if isinstance(value, tuple):
            return " to ".join(map(cell, value))
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    columns = [name for name in rows[0] if name != "histogram"]
    table = aligned([columns, *([cell(row.get(name, "")) for name in columns] for row in rows)])
    click.echo("\n".join(map(json.dumps, rows)) if as_json else table)


@_analysis("min-weight", 10_000, "Errors drawn on lines, and as many elsewhere.")
@options.search
def min_weight(model: str | None, shots: int, seed: int, as_json: bool, plot: Path | None, **choices: Any) -> None:
    """The share of errors of weight ⌈d/2⌉ that fail (the thesis's Table 5.2).

    \b
    $ toric-dist analyze min-weight depolarizing --d 3 --shots 100
    """
    from toric_dist.evaluation import plots
    from toric_dist.support.progress import Progress
    from toric_dist.toric.analyses.rare_failures import Estimate, Trials, closed_forms
    from toric_dist.toric.decoder.baselines import DECODERS

    names, cases = _sweep(model, plot, {**choices, "p": None})
    rows = []
    curves = dict[tuple[str, int], dict[float, Estimate]]()
    with Progress("min-weight", 2 * shots * len(names) * len(cases), "shots") as progress:
        for case in cases:
            for name in names:
                lines, elsewhere = Trials(case, DECODERS[name](case), shots, seed, progress.advance).lightest()
                found = {
                    "on_lines": lines.value,
                    "interval": lines[1:],
                    "elsewhere": elsewhere.value,
                    "at_most": elsewhere.high,
                }
                rows.append({"decoder": name, "d": case.d, "shots": shots, **found})
                curves.setdefault((name, 0), {})[case.d] = lines
            for name, share in closed_forms(case).items():
                rows.append({"decoder": f"formula: {name}", "d": case.d, "on_lines": share})
                curves.setdefault((f"formula: {name}", 0), {})[case.d] = Estimate(share, share, share)
    _print(rows, as_json)
    if plot:
        title = f"weight ⌈d/2⌉ on a line, {cases[0].noise.name} noise"
        plots.save(plots.failure_figure(curves, "d", "failing share of all such errors", title, log_x=False), plot)


@_analysis("low-p", 5000, "Errors drawn at each weight.")
@options.rates("0.001,0.002,0.005,0.01,0.02,0.05")
@options.search
@options.circuit
@click.option(
    "--scale", callback=options.comma_list, default="1", metavar="S,...", help="Multiplies a circuit's noise."
)
@click.option("--time", default="10m", metavar="TIME", help="For a circuit: the most for all estimates together.")
@options.threads
@click.pass_context
def low_p(context: click.Context, /, model: str | None, circuit: Path | None, **choices: Any) -> None:
    """Failure rates too low to sample: of any circuit, or of the toric code (the thesis's Fig. 5.3).

    For a circuit, --decoders takes the names that eval does, and is `model` by default.

    \b
    $ toric-dist circuit --d 3 --noise circuit --out memory.stim
    $ toric-dist analyze low-p --circuit memory.stim --scale 1,0.1 --time 1s
    """
    given = {name for name in choices if context.get_parameter_source(name) != click.core.ParameterSource.DEFAULT}
    is_on_a_circuit = circuit is not None or options.is_for_circuits(model)
    foreign = ("d", "p", "noise", "shots", "trust") if is_on_a_circuit else ("scale", "time", "workers")
    if misplaced := [name for name in foreign if name in given]:
        advice = "is for the toric code; a circuit takes --scale and --time" if is_on_a_circuit else "needs --circuit"
        raise InputError(f"--{misplaced[0]} {advice}")
    choices = {name: value for name, value in choices.items() if name not in foreign}
    if not is_on_a_circuit:
        return _low_p_on_the_toric_code(model, **choices)
    if choices["plot"]:
        from toric_dist.evaluation.plots import require_picture

        require_picture(choices["plot"])
    choices["decoders"] = choices["decoders"] if "decoders" in given else ["model"]
    return circuit_analyses.low_p_on_a_circuit(model, circuit, **choices)


def _low_p_on_the_toric_code(
    model: str | None, shots: int, seed: int, as_json: bool, plot: Path | None, **choices: Any
) -> None:
    from toric_dist.evaluation import plots
    from toric_dist.support.progress import Progress
    from toric_dist.toric.analyses.rare_failures import Trials, weights_needed
    from toric_dist.toric.decoder.baselines import DECODERS

    names, cases = _sweep(model, plot, choices)
    rates = sorted({case.p for case in cases})
    cases = [case for case in cases if case.p == rates[-1]]  # decoders that take a p are told the highest
    total = shots * len(names) * sum(len(weights_needed(case, rates)) + 1 for case in cases)
    curves = {}
    with Progress("low-p", total, "shots") as progress:
        for case in cases:
            for name in names:
                estimates = Trials(case, DECODERS[name](case), shots, seed, progress.advance).failure_rates(rates)
                curves[name, case.d] = dict(zip(rates, estimates, strict=True))
    rows = [
        {"decoder": name, "d": d, "p": p, "shots_per_weight": shots, "failure_rate": rate.value, "interval": rate[1:]}
        for (name, d), points in curves.items()
        for p, rate in points.items()
    ]
    _print(rows, as_json)
    if plot:
        title = f"{cases[0].noise.name} noise, with 95% intervals"
        plots.save(plots.failure_figure(curves, "error rate p", "failure rate", title, log_x=True), plot)


@_analysis("cleared", 2000, "Shots at each d and p.")
@options.rates("0.05:0.3:0.05")
def cleared(model: str | None, shots: int, seed: int, as_json: bool, plot: Path | None, **choices: Any) -> None:
    """The share of syndromes cleared within the step limit (the thesis's Fig. 5.4).

    \b
    $ toric-dist analyze cleared pure --d 3 --shots 100
    """
    from toric_dist.evaluation import plots
    from toric_dist.evaluation.evaluate import evaluate
    from toric_dist.support.intervals import wilson

    results = evaluate(_sweep(model, plot, choices).cases[0].model, shots=shots, seed=seed, **choices)
    rows = [
        {"decoder": result.decoder, "d": result.d, "p": result.p, "shots": shots, "fallbacks": result.fallbacks}
        | {"cleared": 1 - result.fallbacks / shots, "interval": wilson(shots - result.fallbacks, shots)}
        for result in results
    ]
    _print(rows, as_json)
    if plot:
        plots.save(plots.cleared_figure(results), plot)


@_analysis("episodes", 2000, "Shots at each d and p.")
@options.rates()
def episodes(model: str | None, shots: int, seed: int, as_json: bool, plot: Path | None, **choices: Any) -> None:
    """Histograms of the flips in an episode (Domingo Colomer et al.).

    \b
    $ toric-dist analyze episodes pure --d 3 --shots 100
    """
    import numpy as np

    from toric_dist.evaluation import plots
    from toric_dist.support.progress import Progress
    from toric_dist.toric.analyses.episodes import episode_lengths

    names, cases = _sweep(model, plot, choices)
    rows = []
    histograms = {}
    with Progress("episodes", shots * len(names) * len(cases), "shots") as progress:
        for case in cases:
            for name in names:
                counts = episode_lengths(name, case, shots, seed, progress.advance)
                histograms[f"{name}, d = {case.d}, p = {case.p:g}"] = counts
                mean = float(counts @ np.arange(len(counts)) / shots)
                found = {"mean_flips": mean, "most_flips": len(counts) - 1, "histogram": counts.tolist()}
                rows.append({"decoder": name, "d": case.d, "p": case.p, "shots": shots, **found})
    _print(rows, as_json)
    if plot:
        plots.save(plots.lengths_figure(histograms, f"{cases[0].noise.name} noise, {shots:,} shots"), plot)
