"""`sample` and `circuit`: the commands that make something to decode."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from toric_dist.circuits.generated.names import DEFAULT_RATES
from toric_dist.cli import options
from toric_dist.cli.files import BY_EXTENSION, FORMAT, require_outputs, sink
from toric_dist.storage.shots.formats import format_of
from toric_dist.support.atomic import together, write_bytes
from toric_dist.support.errors import InputError

_COLOUR_P = 0.001
_DEFAULT_P = 0.15


@click.command()
@click.option("--d", type=int, required=True, help="Code distance.")
@click.option("--p", type=click.FloatRange(0, 1), default=_DEFAULT_P, help="Error rate of a qubit.")
@click.option("--noise", default="depolarizing", help="Or bit-flip, phase-flip or biased:SHARE.")
@options.shots(1000, "How many.")
@options.seed
@sink
@click.option("--out-format", type=FORMAT, help=BY_EXTENSION)
@click.option("--obs-out", type=options.PATH, help="Also write the true observables here.")
@click.option("--obs-out-format", type=FORMAT, help=BY_EXTENSION)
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
    """Write random syndromes, and their true observables.

    \b
    $ toric-dist sample --d 5 --p 0.1 --out shots.01 --obs-out truth.01
    """
    import numpy as np

    from toric_dist.storage.shots.binary import block_shots
    from toric_dist.storage.shots.writer import shot_writer
    from toric_dist.support.progress import Progress
    from toric_dist.support.schema import number
    from toric_dist.toric.lattice.geometry import lattice_of
    from toric_dist.toric.lattice.noise import Noise

    lattice = lattice_of(d)
    kind = Noise.named(noise)
    p = number("p", p, 0, 1)
    rng = np.random.default_rng(seed)
    require_outputs(out, obs_out)
    with together(), ExitStack() as stack:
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
@click.option("--d", type=int, help="Distance of the toric or colour code.")
@click.option("--code", type=click.Choice(["toric", "colour"]), help="[default: toric]")
@options.css_checks(required=False)
@options.schedule
@options.basis("[default: Z]")
@click.option("--p", type=click.FloatRange(0, 1), help="Error rate. [default: 0.15; 0.02 or 0.005 with rounds]")
@click.option("--noise", help=f"{options.NOISES} [default: depolarizing; circuit with --rounds]")
@options.rounds
@sink
def circuit(
    d: int | None,
    code: str | None,
    p: float | None,
    noise: str | None,
    rounds: int | None,
    out: Path | None,
    **css: Any,
) -> None:
    """Write a stim circuit: the toric code, a colour code, or the memory of any CSS code.

    The colour code has the superdense circuit under SI1000 noise. A CSS code has by default four rounds of the
    colouring schedule under uniform noise. Both have p=0.001 by default.

    \b
    $ toric-dist circuit --d 3 --noise circuit --out memory.stim
    $ echo 1111 > checks.txt
    $ toric-dist circuit --hx checks.txt --hz checks.txt --basis X --out css.stim
    """
    require_outputs(out, sources=[css["hx"], css["hz"], css["schedule"], Path(noise) if noise else None])
    if any(css.values()):
        from toric_dist.circuits.css.memory import memories_of

        if d is not None or code:
            raise InputError("--hx and --hz give the code, so --d and --code do not apply")
        [memory] = memories_of(**css | {"basis": css["basis"] or "Z"}, noise=noise, rates=[p], rounds=rounds)
        text = f"{memory.circuit}\n"
    elif d is None:
        raise InputError("name a code: give --d, or a CSS code's checks as --hx and --hz")
    else:
        text = _built_in(code, d, p, noise, rounds)
    if out:
        write_bytes(out, text.encode())
    else:
        click.echo(text, nl=False)


def _built_in(code: str | None, d: int, p: float | None, noise: str | None, rounds: int | None) -> str:
    from toric_dist.circuits.generated.colour_memory import colour_memory
    from toric_dist.circuits.generated.toric_memory import toric_memory
    from toric_dist.toric.lattice.circuit import circuit_text
    from toric_dist.toric.lattice.noise import Noise

    if code == "colour":
        if noise:
            raise InputError("the colour code's noise is SI1000, so --noise does not apply")
        return f"{colour_memory(d, d if rounds is None else rounds, _COLOUR_P if p is None else p)}\n"
    noise = noise or ("depolarizing" if rounds is None else "circuit")
    if noise in DEFAULT_RATES or rounds is not None:
        return f"{toric_memory(d, rounds, p, noise)}\n"
    return circuit_text(d, _DEFAULT_P if p is None else p, Noise.named(noise))
