"""The command group, and how errors become messages and exit codes."""

import os
import sys
from typing import NoReturn

import click

from toric_dist import __version__
from toric_dist.cli import analyze, check, codes, decode, evaluate, fit, generate, pictures, settings, train
from toric_dist.support.errors import ToricDistError, describe, explaining_gpu_faults
from toric_dist.support.signals import EXIT_INTERRUPTED


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110})
@click.version_option(__version__, prog_name="toric-dist")
def cli() -> None:
    """Train decoders for the toric code and for stim circuits, then decode and evaluate with them.

    MODEL is a run folder, a model file, or a bundled model: depolarizing, bit-flip, pure, rewards, circuit or
    any-code.
    """


for command in (
    *(train.train, settings.settings, train.import_weights, evaluate.evaluate, analyze.analyze, check.check_device),
    *(decode.decode, generate.sample, generate.circuit, pictures.show, pictures.plot, codes.optimize_code),
    *(codes.design, fit.fit),
):
    cli.add_command(command)


def run() -> NoReturn:
    try:
        with explaining_gpu_faults():
            sys.exit(cli.main(prog_name="toric-dist", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(EXIT_INTERRUPTED)
    except (ToricDistError, OSError, MemoryError) as error:
        click.echo(f"error: {describe(error)}", err=True)
        try:
            sys.stdout.flush()
        except OSError:  # stdout is what failed, and would fail again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(error.exit_code if isinstance(error, ToricDistError) else ToricDistError.exit_code)
