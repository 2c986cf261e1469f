"""`analyze budget` and `analyze family`, and `analyze low-p` on a circuit."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from toric_dist.cli import options
from toric_dist.cli.evaluate import report
from toric_dist.support.errors import InputError
from toric_dist.support.schema import checked_effort, duration, number

if TYPE_CHECKING:
    from toric_dist.circuits.analysis.estimation import Estimate
    from toric_dist.evaluation.rare_events import Subject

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
        advice = "The true rate may lie far above the interval; allow more --time"
        click.echo(f"warning: {what} has not converged: {estimate.doubt}. {advice}", err=True)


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
    from toric_dist.support.columns import aligned

    scales = list(dict.fromkeys(number("scale", each, *_SCALES) for each in scale))
    found = []
    for rate in rare_rates(_subject(model, circuit, search, seed, workers), decoders, scales, _seconds(time)):
        found.append(rate)
        estimate = rate.estimate
        _warn_unless_converged(f"{rate.decoder} at a scale of {rate.scale:g}", estimate)
        if as_json:
            line = {"decoder": rate.decoder, "scale": rate.scale, "failure_rate": estimate.rate}
            line |= {"interval": (estimate.low, estimate.high), "converged": not estimate.doubt}
            click.echo(json.dumps(line | {"method": estimate.method, "seconds": rate.seconds}))
    rows = [("decoder", "scale", "failure rate", "95% interval", "converged", "method", "seconds")]
    for decoder, own_scale, (value, low, high, method, doubt), seconds in found:
        numbers = (f"{own_scale:g}", f"{value:.3g}", f"{low:.3g} to {high:.3g}")
        rows.append((decoder, *numbers, "no" if doubt else "yes", method, f"{seconds:.0f}"))
    if not as_json:
        click.echo(aligned(rows))
    if plot:
        from toric_dist.evaluation import plots

        curves = {(name, 0): {own.scale: own.estimate[:3] for own in found if own.decoder == name} for name in decoders}
        title = f"{circuit.name if circuit else model}, with 95% intervals"
        plots.save(plots.failure_figure(curves, "scale of the noise", "failure rate", title, log_x=True), plot)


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
    from toric_dist.support.columns import aligned

    if plot:
        plots.require_picture(plot)
    subject = _subject(model, circuit, search, seed, workers)
    found = rare_events.budget(subject, decoder, _seconds(time))
    rate, low, high, *_ = found.estimate
    _warn_unless_converged("the failure rate", found.estimate)
    slope = sum(item.slope for item in found.items["noise"])
    summary = (
        f"{decoder} fails {rate:.3g} of the shots ({low:.3g} to {high:.3g}), and that goes as the noise^{slope:.2f}"
    )
    click.echo(summary, err=as_json)
    for grouping, items in found.items.items():
        if as_json:
            click.echo("\n".join(json.dumps({"by": grouping, **item._asdict()}) for item in items))
            continue
        shown = items if grouping == "noise" else items[:_LISTED]
        title = grouping if shown == items else f"{grouping} (the first {len(shown)} of {len(items):,})"
        rows = [(name, f"{share:.1%} ± {error:.1%}", f"{own:.3f}") for name, share, error, own in shown]
        click.echo("\n" + aligned([(title, "share", "slope"), *rows]))
    if plot and subject.circuit is not None:
        plots.save(budget_figure(found, subject.circuit.get_final_qubit_coordinates(), circuit.name), plot)
        click.echo(f"\nwrote {plot}", err=True)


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
