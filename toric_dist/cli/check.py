"""`check-device`."""

import click

from toric_dist.cli import options


@click.command("check-device")
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="cuda")
@click.option("--time", "duration", default="4s", metavar="TIME", help="Of each training run.")
@click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE", help="A setting for every run.")
@click.option("--runs", callback=options.comma_list, metavar="NAME,...", help="Rows of the table. [default: all]")
def check_device(device: str, duration: str, pairs: tuple[str, ...], runs: list[str] | None) -> int:
    """Check and time the whole path on a GPU: train every preset and task, resume it, and decode beside the CPU.

    \b
    $ toric-dist check-device --device cpu --runs rewards,leakage
    """
    from toric_dist.evaluation.device_check import report

    table, failures = report(device, duration, options.assignments(pairs, {}), runs)
    click.echo(table)
    return int(failures > 0)
