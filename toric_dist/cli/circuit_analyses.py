"""`analyze budget`, `analyze distance` and `analyze family`, and `analyze low-p` on a circuit."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from toric_dist.cli import options
from toric_dist.cli.evaluate import report
from toric_dist.support.columns import aligned
from toric_dist.support.errors import InputError
from toric_dist.support.schema import checked_effort, duration, number

if TYPE_CHECKING:
    from toric_dist.circuits.analysis.budget import Item
    from toric_dist.circuits.analysis.estimate import Estimate
    from toric_dist.evaluation.rare_events import RareRate, Subject

_LISTED = 10  # gates and qubits in a table
_SCALES = (1e-9, 1e3)


def _subject(model: str | None, circuit: Path | None, search: int, seed: int, workers: int | None) -> "Subject":
    from toric_dist.circuits.model.source import read_source
    from toric_dist.evaluation.rare_events import Subject
    from toric_dist.support.resources import usable_cpus

    workers = usable_cpus() if workers is None else number("workers", workers, 1, 1024, whole=True)
    return Subject(model, None if circuit is None else read_source(circuit), checked_effort(search), seed, workers)


def _seconds(time: str) -> float:
    if not (seconds := duration(time)):
        raise InputError("--time must be more than zero")
    return seconds


def _warn_unless_converged(what: str, estimate: "Estimate") -> None:
    if estimate.doubt:
        click.echo(f"warning: {what} has not converged, since {estimate.doubt}; allow more --time", err=True)


def _in_words(estimate: "Estimate") -> tuple[str, str]:
    """The rate and its interval, or else bounds."""
    if not estimate.doubt:
        return f"{estimate.rate:.3g}", f"{estimate.low:.3g} to {estimate.high:.3g}"
    bounds = [f"at least {estimate.low:.2g}"] * (estimate.low > 0) + [f"at most {estimate.high:.2g}"] * (
        estimate.high < 1
    )
    return "unknown", ", ".join(bounds)


def low_p_on_a_circuit(
    model: str | None,
    circuit: Path | None,
    *,
    scale: list[str],
    time: str,
    decoders: list[str],
    search: int,
    seed: int,
    workers: int | None,
    as_json: bool,
    plot: Path | None,
) -> None:
    from toric_dist.evaluation.rare_events import rare_rates

    scales = list(dict.fromkeys(number("scale", each, *_SCALES) for each in scale))
    found = []

    def note(rate: "RareRate") -> None:
        found.append(rate)
        estimate = rate.estimate
        _warn_unless_converged(f"{rate.decoder} at a scale of {rate.scale:g}", estimate)
        if as_json:
            line = {
                "decoder": rate.decoder,
                "scale": rate.scale,
                "failure_rate": None if estimate.doubt else estimate.rate,
            }
            line |= {"interval": (estimate.low, estimate.high), "converged": not estimate.doubt}
            click.echo(json.dumps(line | {"method": estimate.method, "seconds": rate.seconds}))

    try:
        rare_rates(_subject(model, circuit, search, seed, workers), decoders, scales, _seconds(time), note)
    finally:
        if found and not as_json:
            click.echo(_rates_table(found))
        if found and plot:
            from toric_dist.evaluation import plots

            plots.save(plots.rare_rates_figure(found, circuit.name if circuit else str(model)), plot)


def _rates_table(found: list["RareRate"]) -> str:
    rows = [("decoder", "scale", "failure rate", "95% interval", "converged", "method", "seconds")]
    for decoder, scale, estimate, seconds in found:
        converged = "no" if estimate.doubt else "yes"
        rows.append((decoder, f"{scale:g}", *_in_words(estimate), converged, estimate.method, f"{seconds:.0f}"))
    return aligned(rows)


@click.command()
@options.model
@click.option("--circuit", type=options.PATH, required=True, metavar="FILE", help="A stim circuit.")
@click.option("--decoder", default="model", metavar="NAME", help="As in eval.")
@click.option("--time", default="1m", metavar="TIME", help="Such as 90s or 10m.")
@options.search
@options.seed
@options.threads
@options.as_json
@options.plot
def budget(
    model: str | None,
    circuit: Path,
    decoder: str,
    time: str,
    search: int,
    seed: int,
    workers: int | None,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Which kinds of noise, gates and qubits a circuit's failure rate is owed to.

    \b
    $ toric-dist circuit --d 3 --noise circuit --out memory.stim
    $ toric-dist analyze budget --circuit memory.stim --time 2s
    """
    from toric_dist.evaluation import plots, rare_events
    from toric_dist.evaluation.budget_picture import budget_figure

    if plot:
        plots.require_picture(plot)
    subject = _subject(model, circuit, search, seed, workers)
    found = rare_events.budget(subject, decoder, _seconds(time))
    _warn_unless_converged("the failure rate", found.estimate)
    slope, (rate, interval) = sum(item.slope for item in found.items["noise"]), _in_words(found.estimate)
    click.echo(f"{decoder}'s failure rate is {rate} ({interval}), and goes as the noise^{slope:.2f}", err=as_json)
    for grouping, items in found.items.items():
        lines = (json.dumps({"by": grouping, **item._asdict()}) for item in items)
        click.echo("\n".join(lines) if as_json else "\n" + _budget_table(grouping, items))
    if plot and subject.circuit is not None:
        plots.save(budget_figure(found, subject.circuit.get_final_qubit_coordinates(), circuit.name), plot)
        click.echo(f"\nwrote {plot}", err=True)


def _budget_table(grouping: str, items: list["Item"]) -> str:
    from toric_dist.circuits.analysis.budget import surely_among_the_first

    shown = items if grouping == "noise" else surely_among_the_first(items, _LISTED)
    rows = [(grouping, "rank", "share", "slope", *["gain if mended"] * (grouping == "gate"))]
    for name, share, error, slope, ranks, gain, gain_error in shown:
        gains = [] if gain is None else [f"{gain:.1%} ± {gain_error:.1%}"]
        rank = " to ".join(map(str, dict.fromkeys(ranks)))
        rows.append((name, rank, f"{share:.1%} ± {error:.1%}", f"{slope:.3f}", *gains))
    lines = [aligned(rows)] if shown else []
    if rivals := [item for item in items if item.ranks[0] <= _LISTED and item not in shown]:
        lines.append(
            f"{len(rivals):,}{' more' * bool(shown)} of the {len(items):,} {grouping}s may be among the first "
            f"{_LISTED}, with {rivals[-1].share:.1%} to {rivals[0].share:.1%} each; more --time may tell them apart"
        )
    return "\n".join(lines)


@click.command()
@click.option("--circuit", type=options.PATH, required=True, metavar="FILE", help="A stim circuit or error model.")
@click.option("--time", default="40s", metavar="TIME", help="The most to spend on narrowing the bounds.")
@options.seed
@options.as_json
def distance(circuit: Path, time: str, seed: int, as_json: bool) -> None:
    """The fewest faults that flip an observable and no detector, and where they strike.

    \b
    $ toric-dist circuit --d 3 --noise circuit --out memory.stim
    $ toric-dist analyze distance --circuit memory.stim
    """
    import numpy as np
    import stim

    from toric_dist.circuits.analysis.distance import circuit_distance
    from toric_dist.circuits.analysis.locations import locations_of
    from toric_dist.circuits.model.mechanisms import component_text
    from toric_dist.circuits.model.source import error_model_of, read_source, require_unrollable
    from toric_dist.circuits.model.stated_leakage import states_leakage

    seconds, source = _seconds(time), read_source(circuit)
    require_unrollable(source)
    if states_leakage(source):
        raise InputError(
            "this analysis counts the errors of an error model, which cannot state leakage or loss; remove it"
        )
    errors, at_least = circuit_distance(error_model_of(source), seconds, np.random.default_rng(seed))
    faults: list[dict[str, Any]] = [{"flips": component_text(component)} for _, [component] in errors]
    if isinstance(source, stim.Circuit):
        located = sorted(zip(locations_of(source, errors), faults, strict=True), key=lambda pair: pair[0].tick)
        faults = [location._asdict() | fault for location, fault in located]
    is_exact = at_least == len(faults)
    if as_json:
        click.echo(json.dumps({"distance": len(faults), "exact": is_exact, "at_least": at_least, "faults": faults}))
        return
    bounds = f"exactly {at_least}" if is_exact else f"at most {len(faults)}, and at least {at_least}"
    click.echo(f"the distance is {bounds}. These faults flip an observable and no detector:\n")
    click.echo(aligned([list(faults[0]), *([str(value) for value in fault.values()] for fault in faults)]))


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--family", metavar="EXPR", help="What tells families apart, such as m.basis.")
@click.option("--d", metavar="EXPR", help="The distance, such as m.L.")
@click.option("--p", metavar="EXPR", help="The error rate, such as m.noise.")
@click.option("--rounds", metavar="EXPR", help="The rounds of a shot, such as 3*m.d.")
@click.option("--observables", metavar="EXPR", help="The observables of a shot, such as 12.")
@options.target
@options.as_json
@options.plot
@options.curve
def family(
    files: tuple[Path, ...], target: float, as_json: bool, plot: Path | None, curve: Path | None, **given: str | None
) -> None:
    """Merge the CSV files of eval or of sinter, and give the threshold, Λ and the qubits needed.

    An EXPR is Python, as in sinter plot. It may use `metadata`, its keys as `m.KEY`, `decoder` and `file`.

    \b
    $ toric-dist eval --noise circuit --d 3,5 --shots 500 --csv toric.csv
    $ toric-dist analyze family toric.csv
    """
    from toric_dist.evaluation import plots
    from toric_dist.evaluation.merging import read_results

    for picture in filter(None, (plot, curve)):
        plots.require_picture(picture)
    expressions = {name: expression for name, expression in given.items() if expression is not None}
    report(read_results(files, expressions), target=target, as_json=as_json, plot=plot, curve=curve)
