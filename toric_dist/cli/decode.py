"""`decode`, and the two commands that make something to decode: `sample` and `circuit`."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

import click

from toric_dist.cli import options
from toric_dist.storage.shots.formats import FORMATS, format_of
from toric_dist.support.atomic import require_writable, write_bytes
from toric_dist.support.errors import InputError

FORMAT = click.Choice(FORMATS, case_sensitive=False)
_BY_EXTENSION = "[default: the file's extension, else 01]"


def _file_or_stream(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    return None if str(path) == "-" else path


distance = click.option("--d", type=int, required=True, help="Code distance.")
rate = click.option("--p", type=click.FloatRange(0, 1), default=0.15, help="Error rate of a qubit.")
any_noise = click.option("--noise", default="depolarizing", help="Or bit-flip, phase-flip or biased:SHARE.")
sink = click.option("--out", type=options.PATH, callback=_file_or_stream, help="[default: stdout]")


@contextmanager
def opened(path: Path | None) -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb")) if path else cast(io.BufferedReader, sys.stdin.buffer)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        yield stream


def _require_outputs(*outputs: Path | None, source: Path | None = None) -> None:
    named = [path.resolve() for path in (source, *outputs) if path and (path.is_file() or not path.exists())]
    if len(set(named)) < len(named):
        raise InputError("one file is named twice; an output would overwrite the other")
    for path in filter(None, outputs):
        require_writable(path)


@click.command()
@click.argument("model", default="depolarizing")
@distance
@click.option("--in", "source", type=options.PATH, callback=_file_or_stream, help="Syndromes. [default: stdin]")
@sink
@click.option("--in-format", type=FORMAT, help=_BY_EXTENSION)
@click.option("--out-format", type=FORMAT, help=_BY_EXTENSION)
@click.option("--observables", is_flag=True, help="Write the four predicted observables instead of corrections.")
@options.search
@click.option("--p", type=float, help="The error rate that the search assumes. [default: the model's]")
@options.device
def decode(
    model: str,
    d: int,
    source: Path | None,
    out: Path | None,
    in_format: str | None,
    out_format: str | None,
    observables: bool,
    **choices: Any,
) -> None:
    """Decode a file of syndromes.

    Without MODEL, takes the bundled depolarizing model.
    """
    _require_outputs(out, source=source)
    with opened(source) as stream:
        import torch

        from toric_dist.storage.shots.reader import read_shots
        from toric_dist.storage.shots.writer import shot_writer
        from toric_dist.support.progress import Progress, say
        from toric_dist.toric.decoder.decoder import Decoder
        from toric_dist.toric.decoder.syndromes import SyndromeLayout

        torch.set_num_threads(1)  # batches are small; threads gain little, and lose much on a shared machine
        decoder = Decoder.load(model, d, **choices)
        fallbacks = 0
        width, prefix = (4, "L") if observables else (4 * d * d, "M")
        with (
            shot_writer(out, format_of(out, out_format), width, prefix) as write,
            Progress("decode", None, "shots") as bar,
        ):
            for syndromes in read_shots(
                stream, format_of(source, in_format), SyndromeLayout(d), str(source or "stdin")
            ):
                details = decoder.decode_details(syndromes)
                write(details.observables if observables else details.corrections)
                fallbacks += int(details.fallbacks.sum())
                bar.advance(len(syndromes))
    if fallbacks:
        say(f"fallbacks: matching finished {fallbacks:,} shots")


@click.command()
@distance
@rate
@any_noise
@options.shots(1000, "How many.")
@options.seed
@sink
@click.option("--out-format", type=FORMAT, help=_BY_EXTENSION)
@click.option("--obs-out", type=options.PATH, help="Also write the true observables here.")
@click.option("--obs-out-format", type=FORMAT, help=_BY_EXTENSION)
def sample(
    d: int,
    p: float,
    noise: str,
    shots: int,
    seed: int,
    out: Path | None,
    out_format: str | None,
    obs_out: Path | None,
    obs_out_format: str | None,
) -> None:
    """Write random syndromes, and their true observables."""
    import numpy as np

    from toric_dist.storage.shots.reader import block_shots
    from toric_dist.storage.shots.writer import shot_writer
    from toric_dist.support.progress import Progress
    from toric_dist.support.schema import number
    from toric_dist.toric.lattice.geometry import lattice_of
    from toric_dist.toric.lattice.noise import Noise

    lattice = lattice_of(d)
    kind = Noise.named(noise)
    p = number("p", p, 0, 1)
    rng = np.random.default_rng(seed)
    _require_outputs(out, obs_out)
    with ExitStack() as stack:
        write = stack.enter_context(shot_writer(out, format_of(out, out_format), lattice.n, "D"))
        write_truth = (
            stack.enter_context(shot_writer(obs_out, format_of(obs_out, obs_out_format), 4, "L")) if obs_out else None
        )
        progress = stack.enter_context(Progress("sample", shots, "shots"))
        for first in range(0, shots, block_shots(lattice.n)):
            errors = kind.sample(rng, np.full(min(block_shots(lattice.n), shots - first), p), lattice.n)
            write(lattice.syndromes(errors))
            if write_truth:
                write_truth(lattice.observables(errors))
            progress.advance(len(errors))


@click.command()
@distance
@rate
@any_noise
@sink
def circuit(d: int, p: float, noise: str, out: Path | None) -> None:
    """Write the code-capacity experiment as a stim circuit."""
    from toric_dist.toric.lattice.circuit import circuit_text
    from toric_dist.toric.lattice.noise import Noise

    _require_outputs(out)
    text = circuit_text(d, p, Noise.named(noise))
    if out:
        write_bytes(out, text.encode())
    else:
        click.echo(text, nl=False)
