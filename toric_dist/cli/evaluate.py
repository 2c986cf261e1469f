"""`eval`."""

from pathlib import Path
from typing import Any

import click

from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.cli import options


@click.command("eval")
@options.model
@options.circuit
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
@click.option("--workers", type=int, help="Processes. [default: one for each CPU]")
@options.device
@options.as_json
@click.option("--csv", type=options.PATH, help="Append to this file in sinter's format, and resume from it.")
@options.plot
def evaluate(model: str | None, as_json: bool, plot: Path | None, **choices: Any) -> None:
    """Compare a model with other decoders on the same shots.

    Without MODEL, takes the newest run under runs/, or else a bundled model. With --circuit, the bundled one.
    """
    from toric_dist.evaluation import plots, results
    from toric_dist.evaluation.evaluate import evaluate
    from toric_dist.evaluation.threshold import describe_thresholds
    from toric_dist.toric.decoder.baselines import DEFAULT_DECODERS

    if plot:
        plots.require_picture(plot)
    if is_on_a_circuit(choices):
        chosen = options.circuit_model_or_newest(model, choices["circuit"])
    else:
        chosen = options.model_or_newest(model, choices["noise"], choices["decoders"])
        # Only the table gains rows, since programs may count on the results that they get by default.
        if chosen and not (choices["decoders"] or choices["search"] or as_json) and _finishes_with_sums(chosen):
            choices["decoders"] = [*DEFAULT_DECODERS, "bp-sums", "control"]
    found = evaluate(chosen, **choices)
    click.echo("\n".join(map(results.as_json, found)) if as_json else results.as_table(found))
    for line in [*results.describe_gains(found), *describe_thresholds(found)]:
        click.echo(line, err=as_json)
    if plot:
        plots.save(plots.success_figure(found), plot)


def _finishes_with_sums(model: str | Path) -> bool:
    from toric_dist.storage.run_folder import find_model
    from toric_dist.toric.networks.model_file import load_model

    return not options.is_for_circuits(model) and load_model(find_model(model)).network.spec.finish == "sums"
