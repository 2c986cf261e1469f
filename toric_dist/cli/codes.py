"""`optimize-code`."""

import json
from pathlib import Path
from typing import Any

import click

from toric_dist.cli import options


@click.command("optimize-code")
@click.option("--preset", metavar="NAME", help="z-only (the default), symmetric, correlated, tightening or transfer.")
@click.option("--config", type=options.PATH, metavar="FILE", help="Your own scenario, in TOML.")
@click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE", help="Any that `toric-dist settings` lists.")
@click.option("--agents", metavar="N", help="Independent agents.")
@click.option("--trials", metavar="N", help="Trials of each agent, in the last stage.")
@click.option("--seed", metavar="N", help="[default: 0]")
@click.option("--out", type=options.PATH, metavar="DIR", help="[default: a new folder under runs/]")
@click.option("--resume", is_flag=True, help="Continue the agents saved in --out.")
@click.option("--workers", type=click.IntRange(1, 1024), help="Processes. [default: one for each CPU]")
@options.as_json
def optimize_code(
    preset: str | None,
    config: Path | None,
    pairs: tuple[str, ...],
    out: Path | None,
    resume: bool,
    workers: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Grow the 18-qubit toric code until it meets a target, by projective simulation.

    \b
    $ toric-dist optimize-code --agents 1 --trials 5 --set target=0.004
    """
    from toric_dist.code_search.optimize import optimize
    from toric_dist.code_search.report import as_text

    report = optimize(preset, config, options.assignments(pairs, flags), out, resume=resume, workers=workers)
    click.echo(json.dumps(report) if as_json else as_text(report))
