"""`eval`."""

from pathlib import Path
from typing import Any

import click

from toric_dist.cli import options


@click.command("eval")
@options.model
@options.distances
@options.rates()
@options.noise
@options.shots(10_000)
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

    Without MODEL, takes the newest run under runs/, or else the bundled model.
    """
    from toric_dist.analysis import plots, results
    from toric_dist.analysis.evaluate import evaluate
    from toric_dist.analysis.threshold import describe_thresholds

    if plot:
        plots.require_picture(plot)
    found = evaluate(options.model_or_newest(model, choices["noise"], choices["decoders"]), **choices)
    click.echo("\n".join(map(results.as_json, found)) if as_json else results.as_table(found))
    for line in describe_thresholds(found):
        click.echo(line, err=as_json)
    if plot:
        plots.save(plots.success_figure(found), plot)
