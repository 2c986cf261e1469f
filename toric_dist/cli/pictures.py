"""`show` and `plot`."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.cli import options
from toric_dist.cli.files import FORMAT, opened
from toric_dist.storage.shots.formats import format_of
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from toric_dist.storage.shots.layout import ShotLayout
    from toric_dist.support.arrays import Bits


@click.command()
@options.model
@click.option("--d", type=int, help="Code distance. [default: the model's]")
@click.option("--p", type=float, help="Error rate. [default: 0.15; 0.09 for bit flips]")
@options.any_noise
@options.rounds
@options.circuit
@options.seed
@click.option("--shot", type=click.IntRange(0, 10**12), default=0, help="Which shot, counting from 0.")
@click.option("--in", "source", type=options.PATH, help="Take the shot from this file, instead of drawing an error.")
@click.option("--in-format", type=FORMAT)
@click.option("--arrows", is_flag=True, help="Draw the first Q-values as arrows from each defect.")
@click.option("--out", type=options.PATH, default="syndrome.png", help="A .png, .svg or .pdf file.")
@options.trust
def show(
    model: str | None,
    d: int | None,
    p: float | None,
    noise: str | None,
    rounds: int | None,
    circuit: Path | None,
    seed: int,
    shot: int,
    source: Path | None,
    in_format: str | None,
    arrows: bool,
    out: Path,
    trust: tuple[str, ...],
) -> None:
    """Draw one shot being decoded: a syndrome pass by pass, or a circuit's shot round by round.

    An agent's moves on a circuit are numbered by their passes.

    \b
    $ toric-dist show pure --d 5 --shot 3 --out syndrome.png
    """
    from toric_dist.evaluation import plots

    plots.require_picture(out)
    on_a_circuit = is_on_a_circuit({"circuit": circuit, "noise": noise, "rounds": rounds})
    chosen = options.circuit_model_or_newest(model, circuit) if on_a_circuit else options.model_or_newest(model, noise)
    wanted = _Shot(seed, shot, source, in_format)
    if not on_a_circuit and not options.is_for_circuits(chosen):
        figure = _syndrome_figure(chosen, wanted, arrows, d=d, p=p, noise=noise, trust=trust)
    elif arrows:
        raise InputError("--arrows draws the Q-values of the toric code's syndromes, and not a circuit's shot")
    else:
        figure = _circuit_figure(chosen, circuit, wanted, d=d, p=p, noise=noise, rounds=rounds)
    plots.save(figure, out)
    click.echo(out)


class _Shot(NamedTuple):
    seed: int
    number: int
    source: Path | None
    in_format: str | None

    def read(self, layout: "ShotLayout") -> "Bits":
        """(1, bytes)."""
        from toric_dist.storage.shots.reader import read_shots

        with opened(self.source) as stream:
            blocks = read_shots(stream, format_of(self.source, self.in_format), layout, str(self.source))
            bits: Bits | None = next(itertools.islice(itertools.chain.from_iterable(blocks), self.number, None), None)
        if bits is None:
            raise InputError(f"{self.source} has no shot {self.number}")
        return bits[None]


def _syndrome_figure(model: str | Path | None, shot: _Shot, arrows: bool, **point: Any) -> "Figure":
    from toric_dist.evaluation.sweep import Sweep
    from toric_dist.storage.shots.packing import unpacked
    from toric_dist.toric.analyses import drawing, episodes
    from toric_dist.toric.decoder.case import errors_of
    from toric_dist.toric.decoder.syndromes import SyndromeLayout

    [case] = Sweep.of(model, decoders="model", **point).cases
    q = episodes.q_function(case)
    error = None
    if shot.source:
        [syndrome] = unpacked(shot.read(SyndromeLayout(case.d)), case.lattice.n)
    else:
        [error] = errors_of(case, shot.seed, shot.number, shot.number + 1)
        [syndrome] = case.lattice.syndromes(error[None])
    if arrows:
        return drawing.arrows_figure(case.lattice, syndrome, q(syndrome[None]).reshape(3, -1))
    return drawing.rollout_figure(case.lattice, syndrome, error, episodes.passes_of(q, syndrome))


def _circuit_figure(model: str | Path | None, circuit: Path | None, shot: _Shot, **stated: Any) -> "Figure":
    from toric_dist.evaluation.circuit_points import chosen
    from toric_dist.evaluation.circuit_sweep import circuit_points
    from toric_dist.evaluation.shot_picture import agent_figure, shot_figure

    [point] = circuit_points(model, circuit, search=0, device="cpu", **stated)
    choice = point.choice
    true_class = None
    if shot.source:
        events = shot.read(choice.layout)
    else:
        events, [true_class] = point.shots(shot.seed, shot.number, shot.number + 1)
    chosen.cache_clear()
    if choice.agent:
        return agent_figure(choice.problem, choice.agent, events, true_class)
    return shot_figure(choice.problem, choice.scorer("cpu"), events, true_class)


@click.command()
@click.argument("runs", type=options.PATH, nargs=-1, metavar="[RUN]...")
@click.option("--out", type=options.PATH, default="learning.png", help="A .png, .svg or .pdf file.")
def plot(runs: tuple[Path, ...], out: Path) -> None:
    """Draw learning curves: success, mean Q for several p, loss and speed.

    Runs that differ only in their seeds are drawn as a band. Without RUN, takes the newest under runs/.

    \b
    $ toric-dist train --d 3 --time 1s --serial --out runs/quick
    $ toric-dist plot runs/quick --out learning.png
    """
    from toric_dist.evaluation import plots
    from toric_dist.evaluation.learning_plot import Lines, learning_figure
    from toric_dist.evaluation.seeds import experiments
    from toric_dist.storage.run_folder import RunFolder, newest_run
    from toric_dist.support.folders import RUNS
    from toric_dist.support.text import read_toml

    plots.require_picture(out)
    folders = {str(path): RunFolder(path) for path in runs or [newest_run() or RUNS]}
    names = experiments({run: read_toml(own.config) if own.config.is_file() else {} for run, own in folders.items()})
    metrics: dict[str, list[Lines]] = {}
    for run, folder in folders.items():
        if not folder.metrics.is_file() or not (lines := folder.read_metrics()):
            raise InputError(f"{folder.path} holds no metrics.jsonl with a line in it; name a run folder")
        metrics.setdefault(names[run], []).append(lines)
    plots.save(learning_figure(metrics), out)
    click.echo(out)
