"""`check-device`."""

import click

from toric_dist.cli import options


@click.command("check-device")
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="cuda")
@click.option("--time", "duration", default="20s", metavar="TIME", help="Of each training run.")
@click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE", help="A setting for every run.")
def check_device(device: str, duration: str, pairs: tuple[str, ...]) -> None:
    """Check and time the whole path on a GPU: train each task, resume it, and decode beside the CPU.

    \b
    $ toric-dist check-device --device cpu --time 1s
    """
    from toric_dist.evaluation.device_check import report

    click.echo(report(device, duration, options.assignments(pairs, {})))
