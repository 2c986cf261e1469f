"""Our decoders and the public ones on the same shots, one after another on one core.

python benchmarks/decoders.py --out results/

Each decoder gets the shots that fit in its time allowance, from the start of one sequence. So a slow decoder is
compared with the model on the shots that both decoded, and that difference has a paired error bar.
"""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import stim
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tesseract_decoder import tesseract, utils

from toric_dist.cli import options
from toric_dist.evaluation.plots import save
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Bits, Flags
from toric_dist.support.columns import aligned
from toric_dist.support.intervals import wilson
from toric_dist.support.progress import Progress
from toric_dist.toric.decoder.baselines import DECODERS, Guesser, Guesses
from toric_dist.toric.decoder.case import BLOCK, Case, errors_of
from toric_dist.toric.lattice.circuit import circuit_text
from toric_dist.toric.lattice.geometry import pack_class
from toric_dist.toric.lattice.noise import Noise


def _tesseract(case: Case) -> Guesser:
    model = stim.Circuit(circuit_text(case.d, case.p, case.noise)).detector_error_model()
    orders = utils.build_det_orders(model, num_det_orders=16)
    decoder = tesseract.TesseractConfig(dem=model, det_beam=15, beam_climbing=True, det_orders=orders).compile_decoder()
    return lambda syndromes: Guesses(pack_class(decoder.decode_batch(syndromes.astype(bool))))


def _searching(name: str, effort: int) -> Callable[[Case], Guesser]:
    return lambda case: DECODERS[name](dataclasses.replace(case, search=effort))


PEERS = {name: DECODERS[name] for name in ("matching", "correlated", "belief-matching", "bp-osd")} | {
    "tesseract": _tesseract
}
EFFORTS = (1, 4, 16)
WITH_NETWORK = {"model": DECODERS["model"], **{f"model, search {k}": _searching("model", k) for k in EFFORTS}}
WITHOUT = {name: DECODERS[name] for name in ("bp-forest", "bp-sums")} | {
    f"bp-search {k}": _searching("bp-search", k) for k in EFFORTS
}


class Score(NamedTuple):
    wins: Flags
    seconds: float
    fallbacks: int

    @property
    def milliseconds(self) -> float:
        return 1000 * self.seconds / len(self.wins)


def score(guess: Guesser, syndromes: Bits, truth: Bits, allowance: float, least: int) -> Score:
    """`least` is the smallest batch: the search is slow on a handful of shots, and Tesseract on many."""
    guess(syndromes[:1])
    wins: Flags = np.zeros(0, bool)
    seconds = 0.0
    fallbacks = 0
    while len(wins) < len(truth) and seconds < allowance:
        fitting = (allowance - seconds) * len(wins) / seconds if seconds else 0
        shots = slice(len(wins), len(wins) + int(np.clip(fitting, least, 2 * BLOCK)))
        started = time.perf_counter()
        guesses = guess(syndromes[shots])
        seconds += time.perf_counter() - started
        wins = np.append(wins, guesses.classes == truth[shots])
        fallbacks = fallbacks + guesses.fallbacks
    return Score(wins, seconds, fallbacks)


def difference(ours: Score, theirs: Score) -> str:
    shots = min(len(ours.wins), len(theirs.wins))
    gain = ours.wins[:shots].astype(float) - theirs.wins[:shots]
    return f"{gain.mean():+.4f} ± {gain.std() / shots**0.5:.4f}"


def table(scores: dict[str, Score]) -> str:
    rows: list[tuple[str, ...]] = [
        ("decoder", "shots", "success", "minus model", "minus bp-search 16", "fallbacks", "ms/shot")
    ]
    for name, own in scores.items():
        success = f"{own.wins.mean():.4f} ± {own.wins.std() / len(own.wins) ** 0.5:.4f}"
        gaps = (difference(own, scores[other]) for other in ("model", "bp-search 16"))
        rows.append((name, f"{len(own.wins):,}", success, *gaps, str(own.fallbacks), f"{own.milliseconds:.3f}"))
    return aligned(rows)


def draw(axes: Axes, scores: list[Score], style: str, label: str) -> None:
    """With Wilson's interval at one standard error, which does not vanish where a few shots all succeed."""
    rates = np.array([own.wins.mean() for own in scores])
    ends = np.array([wilson(own.wins.sum(), len(own.wins), z=1) for own in scores]).T
    times = [own.milliseconds for own in scores]
    axes.errorbar(times, rates, abs(ends - rates), fmt=style, markersize=4.5, linewidth=1, label=label)


def figure(points: dict[Case, dict[str, Score]], columns: int) -> Figure:
    rows = len(points) // columns
    picture = Figure((5.4 * columns, 3.4 * rows + 0.6), layout="constrained")
    for axes, (case, scores) in zip(picture.subplots(rows, columns, squeeze=False).flat, points.items(), strict=True):
        draw(axes, [scores[name] for name in WITH_NETWORK], "o-", "the model, then search 1, 4, 16")
        draw(axes, [scores[name] for name in WITHOUT], "s-", "no network: bp-forest, bp-sums, bp-search 1, 4, 16")
        for name, marker in zip(PEERS, "v^<>D", strict=True):
            draw(axes, [scores[name]], marker, name)
        axes.set(xscale="log", xlabel="ms a shot", ylabel="success rate", title=f"d = {case.d}, p = {case.p:g}")
        axes.spines[["top", "right"]].set_visible(False)
    legend = picture.axes[0].get_legend_handles_labels()
    picture.legend(*legend, frameon=False, loc="outside upper center", ncols=2 * columns)
    return picture


@click.command()
@click.argument("model", default="depolarizing")
@click.option("--d", callback=options.comma_list, default="5,9,13")
@options.rates("0.1,0.15")
@options.shots(20_000, "At most, for each decoder and point.")
@click.option("--seconds", default=60.0, help="Each decoder's allowance at each point.")
@options.seed
@click.option("--out", type=options.PATH, default="runs/benchmark", help="A folder for the table and the plot.")
def main(model: str, d: list[str], p: list[str], shots: int, seconds: float, seed: int, out: Path) -> None:
    torch.set_num_threads(1)
    out.mkdir(parents=True, exist_ok=True)
    decoders = WITH_NETWORK | WITHOUT | PEERS
    noise = Noise.named("depolarizing")
    points: dict[Case, dict[str, Score]] = {
        Case(int(k), float(rate), noise, find_model(model)): {} for k in d for rate in p
    }
    tables = []
    with Progress("benchmark", len(points) * len(decoders), "decoders") as progress:
        for case, scores in points.items():
            errors = np.concatenate([errors_of(case, seed, k, min(k + BLOCK, shots)) for k in range(0, shots, BLOCK)])
            syndromes = case.lattice.syndromes(errors)
            truth = case.lattice.classes(errors)
            for name, build in decoders.items():
                scores[name] = score(build(case), syndromes, truth, seconds, 4 if name in PEERS else 256)
                progress.advance(1, f"d={case.d}, p={case.p:g}")
            tables.append(f"d={case.d}, p={case.p:g}\n{table(scores)}\n")
            click.echo(tables[-1])
    (out / "decoders.txt").write_text("\n".join(tables))
    save(figure(points, len(p)), out / "decoders.png")


if __name__ == "__main__":
    main()
