"""`show` and `plot`."""

import itertools
from pathlib import Path

import click

from toric_dist.cli import options
from toric_dist.cli.decode import FORMAT, opened
from toric_dist.storage.shots.formats import format_of
from toric_dist.support.errors import InputError


@click.command()
@options.model
@click.option("--d", type=int, help="Code distance. [default: the model's]")
@click.option("--p", type=float, help="Error rate. [default: 0.15; 0.09 for bit flips]")
@options.noise
@options.seed
@click.option("--shot", type=click.IntRange(0, 10**12), default=0, help="Which shot, counting from 0.")
@click.option(
    "--in", "source", type=options.PATH, help="Take the syndrome from this file, instead of drawing an error."
)
@click.option("--in-format", type=FORMAT)
@click.option("--arrows", is_flag=True, help="Draw the first Q-values as arrows from each defect.")
@click.option("--out", type=options.PATH, default="syndrome.png", help="A .png, .svg or .pdf file.")
def show(
    model: str | None,
    d: int | None,
    p: float | None,
    noise: str | None,
    seed: int,
    shot: int,
    source: Path | None,
    in_format: str | None,
    arrows: bool,
    out: Path,
) -> None:
    """Draw one syndrome being decoded, pass by pass."""
    from toric_dist.evaluation import plots
    from toric_dist.evaluation.sweep import Sweep
    from toric_dist.storage.shots.reader import read_shots
    from toric_dist.toric.analyses import drawing, episodes
    from toric_dist.toric.decoder.case import errors_of
    from toric_dist.toric.decoder.syndromes import SyndromeLayout

    plots.require_picture(out)
    [case] = Sweep.of(options.model_or_newest(model, noise), d=d, p=p, noise=noise, decoders="model").cases
    lattice = case.lattice
    q = episodes.q_function(case)
    error = None
    if source:
        with opened(source) as stream:
            blocks = read_shots(stream, format_of(source, in_format), SyndromeLayout(case.d), str(source))
            syndrome = next(itertools.islice(itertools.chain.from_iterable(blocks), shot, None), None)
        if syndrome is None:
            raise InputError(f"{source} has no shot {shot}")
    else:
        [error] = errors_of(case, seed, shot, shot + 1)
        [syndrome] = lattice.syndromes(error[None])
    if arrows:
        plots.save(drawing.arrows_figure(lattice, syndrome, q(syndrome[None]).reshape(3, -1)), out)
    else:
        plots.save(drawing.rollout_figure(lattice, syndrome, error, episodes.passes_of(q, syndrome)), out)
    click.echo(out)


@click.command()
@click.argument("run", type=options.PATH, required=False)
@click.option("--out", type=options.PATH, default="learning.png", help="A .png, .svg or .pdf file.")
def plot(run: Path | None, out: Path) -> None:
    """Draw a run's learning curves: success, mean Q for several p, loss and speed.

    Without RUN, takes the newest under runs/.
    """
    from toric_dist.evaluation import plots
    from toric_dist.storage.run_folder import RunFolder, newest_run
    from toric_dist.support.folders import RUNS

    plots.require_picture(out)
    folder = RunFolder(run or newest_run() or RUNS)
    if not folder.metrics.is_file() or not (lines := folder.read_metrics()):
        raise InputError(f"{folder.path} holds no metrics.jsonl with a line in it; name a run folder")
    plots.save(plots.learning_figure(lines, folder.path.resolve().name), out)
    click.echo(out)
