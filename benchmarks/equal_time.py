"""Does the network earn its time? The model's search, beside the two efforts of its control that take about as long.

python benchmarks/equal_time.py --d 9 --search 4
"""

import dataclasses
import itertools
import math

import click
import numpy as np
import torch
from decoders import Score, difference, score

from toric_dist.cli import options
from toric_dist.storage.run_folder import find_model
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress
from toric_dist.toric.decoder.baselines import DECODERS
from toric_dist.toric.decoder.case import BLOCK, Case, errors_of
from toric_dist.toric.lattice.noise import Noise

PILOT_SHOTS = 4 * BLOCK


@click.command()
@click.argument("model", default="depolarizing")
@click.option("--d", default=9)
@click.option("--p", default=0.15)
@click.option("--search", default=4, type=click.IntRange(1), help="The model's effort.")
@options.shots(100_000, "For each decoder.")
@options.seed
def main(model: str, d: int, p: float, search: int, shots: int, seed: int) -> None:
    torch.set_num_threads(1)
    case = Case(d, p, Noise.named("depolarizing"), find_model(model))
    errors = np.concatenate([errors_of(case, seed, k, min(k + BLOCK, shots)) for k in range(0, shots, BLOCK)])
    syndromes = case.lattice.syndromes(errors)
    truth = case.lattice.classes(errors)

    def run(name: str, effort: int, count: int) -> Score:
        guess = DECODERS[name](dataclasses.replace(case, search=effort))
        return score(guess, syndromes[:count], truth[:count], math.inf, 2 * BLOCK)

    budget = run("model", search, PILOT_SHOTS).milliseconds
    slower = next(k for k in itertools.count(search + 1) if run("bp-search", k, PILOT_SHOTS).milliseconds > budget)
    scores = {}
    with Progress("equal time", 3, "decoders") as progress:
        for name, effort in (("model", search), ("bp-search", slower - 1), ("bp-search", slower)):
            scores[f"{name}, search {effort}"] = run(name, effort, shots)
            progress.advance(1)
    ours = next(iter(scores.values()))
    rows = [("decoder", "success", "the model's lead", "ms/shot")]
    for name, own in scores.items():
        rows.append((name, f"{own.wins.mean():.4f}", difference(ours, own), f"{own.milliseconds:.3f}"))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
