"""`design` and `optimize-code`: the commands that search for a circuit or a code."""

import json
from pathlib import Path
from typing import Any

import click

from toric_dist.cli import options
from toric_dist.support.errors import InputError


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


@click.command()
@options.css_checks(required=True)
@click.option("--noise", default="uniform", metavar="NAME|FILE", help="uniform, si1000, or a device's TOML file.")
@click.option("--p", type=float, help="Error rate. [default: 0.001, or the file's]")
@click.option("--rounds", default=4, help="Of the circuits, and of the rates that are reported.")
@click.option("--time", default="10m", metavar="TIME", help="In all, such as 90s or 2h.")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="Seeds the search.")
@click.option("--start", type=options.PATH, metavar="SCHEDULE", help="Improve this one.")
@click.option("--out", type=options.PATH, metavar="DIR", help="[default: a new folder under runs/]")
@click.option("--resume", is_flag=True, help="Go on from what --out holds, with its shards.")
@click.option("--shard", metavar="K/N", help="Be job K of N: search with another seed, in the folder DIR/shard-K.")
@click.option("--workers", type=click.IntRange(1, 1024), help="Processes. [default: one for each CPU]")
@options.as_json
def design(shard: str | None, as_json: bool, **choices: Any) -> None:
    """Find the schedule of CNOTs under which a CSS code fails least, and write its circuits.

    \b
    $ echo 1111 > checks.txt
    $ toric-dist design --hx checks.txt --hz checks.txt --time 1s --out designed
    """
    from toric_dist.scheduling.design import design
    from toric_dist.scheduling.report import as_text

    if shard:
        if not choices["out"]:
            raise InputError("--shard needs the folder that all shards share: add --out DIR")
        number, _, choices["seed"] = options.shard_of(shard, choices["seed"])
        choices["out"] /= f"shard-{number}"
    report = design(**choices).report
    click.echo(json.dumps(report) if as_json else as_text(report))
