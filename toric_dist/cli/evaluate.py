"""`eval`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.cli import options
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from toric_dist.evaluation.results import Result

_USUAL_SHOTS = 10_000


@click.command("eval")
@click.argument("names", nargs=-1, metavar="[MODEL]...")
@click.option(
    "--circuit",
    type=options.PATH,
    metavar="FILE...",
    multiple=True,
    help="Circuits or error models, or a folder of them. Names such as d=5,p=0.001,r=5.stim make a family.",
)
@options.css_checks(required=False)
@options.schedule
@options.basis("[default: both]")
@options.recorded_shots
@options.distances
@options.rates()
@options.any_noise
@options.rounds
@click.option(
    "--shots", type=click.IntRange(1, 10**12), help="Shots at each point. [default: 10,000; all recorded ones]"
)
@options.seed
@options.decoders()
@options.search
@click.option("--max-errors", type=int, help="End a point early, once every decoder has failed this often.")
@click.option("--shard", metavar="K/N", help="Be job K of N: draw other shots than the rest, and an Nth as many.")
@click.option("--workers", type=int, help="Processes. [default: one for each CPU]")
@click.option("--postselect", metavar="LIST|FILE", help="Discard the shots in which any of these detectors fires.")
@options.curve
@options.device
@options.trust
@options.target
@options.as_json
@click.option("--csv", type=options.PATH, help="Append to this file in sinter's format, and resume from it.")
@options.plot
def evaluate(
    names: tuple[str, ...],
    shard: str | None,
    target: float,
    as_json: bool,
    plot: Path | None,
    curve: Path | None,
    **choices: Any,
) -> None:
    """Compare models with other decoders on the same shots.

    Runs that differ only in their seeds are plotted as a band. Without MODEL, takes the newest run under runs/, or
    else a bundled model. With --circuit, the bundled one.

    \b
    $ toric-dist eval pure --d 3,5 --p 0.1 --shots 200
    """
    from toric_dist.evaluation import plots
    from toric_dist.evaluation.evaluate import evaluate

    for picture in filter(None, (plot, curve)):
        plots.require_picture(picture)
    models, choices["circuit"] = _models_and_circuits(names, choices["circuit"])
    if shard:
        choices |= _share_of(shard, choices)
    model = models[0] if models else None
    if is_on_a_circuit(choices):
        chosen = options.circuit_model_or_newest(model, choices["circuit"] or choices["hx"])
    else:
        chosen = options.model_or_newest(model, choices["noise"], choices["decoders"])
    shown = functools.partial(report, target=target, as_json=as_json, plot=plot, curve=curve)

    def show_part(results: list["Result"]) -> None:
        click.echo("stopped; these are the shots so far" if results else "stopped before any shot", err=True)
        if results:
            shown(results)

    shown(evaluate(models if len(models) > 1 else chosen, **choices, gaps=bool(curve), on_stop=show_part))


def report(found: list["Result"], *, target: float, as_json: bool, plot: Path | None, curve: Path | None) -> None:
    from toric_dist.evaluation import plots, tables
    from toric_dist.evaluation.families import findings_in
    from toric_dist.evaluation.postselection import cuts_table
    from toric_dist.evaluation.seeds import experiments
    from toric_dist.storage.model_file import history_in
    from toric_dist.storage.run_folder import find_model

    findings = findings_in(found, target)
    figures: dict[int, dict[str, Any]] = {id(result): {} for result in found}
    for finding in findings:
        for result in finding.about:
            figures[id(result)] |= finding.figures
    click.echo("\n".join(tables.as_json(own, figures[id(own)]) for own in found) if as_json else tables.as_table(found))
    lines = [*tables.describe_credit(found), *tables.describe_gains(found), *(finding.line for finding in findings)]
    for line in filter(None, lines):
        click.echo(line, err=as_json)
    for line in tables.describe_fallbacks(found):
        click.echo(f"warning: {line}", err=True)
    of_models = {(result.noise, result.gaps) for result in found if result.decoder == "model"}
    distinct = [own for own in found if own.decoder != "control" or (own.noise, own.gaps) not in of_models]
    if any(result.gaps for result in found):
        click.echo("\n" + cuts_table(distinct), err=as_json)
    elif curve:
        raise InputError("no shot has a gap for --curve. Draw new ones with eval --curve, or sinter's toric-dist-gaps")
    if curve:
        plots.save(plots.discards_figure(distinct), curve)
    if plot:
        runs = {own.run: history_in(find_model(own.run)).get("settings", {}) for own in found if own.run}
        plots.save(plots.results_figure(found, experiments(runs)), plot)


def _models_and_circuits(names: tuple[str, ...], circuits: tuple[Path, ...]) -> tuple[list[str], list[Path] | None]:
    """A shell expands `--circuit *.stim` to one value of the flag, and then loose names."""
    from toric_dist.circuits.model.source import names_a_circuit

    loose = [name for name in names if circuits and names_a_circuit(name)]
    return [name for name in names if name not in loose], [*circuits, *map(Path, loose)] or None


def _share_of(shard: str, choices: dict[str, Any]) -> dict[str, Any]:
    _, count, seed = options.shard_of(shard, choices["seed"])
    if choices["recorded"] or choices["measurements"]:
        raise InputError("--shard draws new shots, so it cannot go with recorded ones")
    totals = {"shots": choices["shots"] or _USUAL_SHOTS, "max_errors": choices["max_errors"]}
    return {"seed": seed} | {name: total and -(-total // count) for name, total in totals.items()}
