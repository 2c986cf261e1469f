"""`train` and `import-weights`: the commands that make a model."""

import shlex
from pathlib import Path
from typing import Any

import click

from toric_dist.cli import options
from toric_dist.cli.options import PATH, assignments, recorded_shots
from toric_dist.support.errors import InputError
from toric_dist.support.signals import exit_code


@click.command()
@click.option("--d", metavar="D", help="Code distance. [default: 9]")
@click.option("--circuit", metavar="FILE", help="Train on this stim circuit or detector error model.")
@recorded_shots
@click.option("--noise", metavar="NAME", help="As in eval; phenomenological or circuit for faulty measurements.")
@click.option("--checks", metavar="FILE", help="Train an agent on this check matrix, with --observables and --p.")
@click.option("--observables", metavar="FILE", help="The matrix of its observables.")
@click.option("--alist-first", metavar="columns|rows", help="As in decode.")
@click.option("--task", metavar="MODULE:CLASS", help="Train your own subclass of toric_dist.Task.")
@click.option("--rounds", metavar="R", help="With faulty measurements: the rounds. [default: d]")
@click.option("--p", metavar="P", help="With faulty measurements or --checks: the error rate.")
@click.option("--envs", metavar="N", help="Environments in the actor. [default: 100]")
@click.option("--time", metavar="TIME", help="The whole training time, such as 90s, 10m or 4h. [default: 10m]")
@click.option("--out", type=PATH, metavar="DIR", help="The run folder. [default: a new one under runs/]")
@click.option("--seed", metavar="N", help="[default: 0]")
@click.option("--device", metavar="auto|cpu|cuda", help="[default: auto]")
@click.option(
    "--preset",
    metavar="NAME",
    help="pure, pure-long, rewards, rewards-long, fast, depolarizing, bit-flip, circuit, "
    "thesis, fitzek, andreasson or colomer.",
)
@click.option("--config", type=PATH, metavar="FILE", help="A TOML file of settings, applied over the preset.")
@click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE", help="Any that `toric-dist settings` lists.")
@click.option("--init", metavar="MODEL", help="Start from this model's weights.")
@click.option("--serial", is_flag=True, default=None, help="Run the three roles in one process, repeatably.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint in --out, if there is one.")
@options.trust
def train(
    out: Path | None,
    preset: str | None,
    config: Path | None,
    pairs: tuple[str, ...],
    resume: bool,
    trust: tuple[str, ...],
    **flags: Any,
) -> int:
    """Train a decoder.

    \b
    $ toric-dist train --d 3 --time 1s --serial --out runs/quick
    """
    from toric_dist.api.config import Request, own_code_in
    from toric_dist.api.train import train_as_asked
    from toric_dist.pipeline.world import World
    from toric_dist.storage.run_folder import RunFolder
    from toric_dist.support.outside import trusted
    from toric_dist.support.text import read_toml

    run = train_as_asked(Request(preset, config, assignments(pairs, flags), out), resume=resume, trust=trust)
    if World.from_environment().leads:
        folder = shlex.quote(str(run.path) if len(run.path.parts) > 1 else f"./{run.path}")
        own = own_code_in(read_toml(RunFolder(run.path).config))
        folder += "".join(f" --trust {module}" for module in sorted(set(trusted(own))))
        ending = "stopped" if run.stop_signal else "finished"
        click.echo(f"{ending} after {run.seconds:.0f} s and {run.updates:,} updates", err=True)
        if run.stop_signal:
            click.echo(f"to go on: toric-dist train --resume --out {folder}", err=True)
        if RunFolder(run.path).model.exists():
            click.echo(f"toric-dist eval {folder}")
    return exit_code(run.stop_signal)


@click.command("import-weights")
@click.argument("weights", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=PATH, required=True, metavar="MODEL", help="The model file to write.")
def import_weights(weights: Path, out: Path) -> None:
    """Convert one of the thesis's NN11 networks to a model file.

    \b
    $ toric-dist import-weights nn11_d5.pt --out nn11_d5.safetensors
    """
    from toric_dist.support.atomic import require_writable
    from toric_dist.toric.networks.model_file import save_model
    from toric_dist.toric.networks.thesis_weights import import_thesis_weights

    require_writable(out)
    if out.exists():
        raise InputError(f"{out} exists, and a model is never overwritten; choose another --out")
    model = import_thesis_weights(weights)
    save_model(out, model)
    click.echo(f"wrote {out}: NN11 for d={model.network.spec.d}", err=True)
