"""Is the search's confidence the chance of being right?

python benchmarks/calibration.py
"""

import itertools

import click
import numpy as np
import torch

from toric_dist import Decoder
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress
from toric_dist.toric.decoder.case import BLOCK, Case, errors_of
from toric_dist.toric.lattice.noise import Noise


@click.command()
@click.option("--d", default=9)
@click.option("--p", default=0.15)
@click.option("--search", default=16)
@click.option("--shots", default=10_000)
def main(d: int, p: float, search: int, shots: int) -> None:
    torch.set_num_threads(1)
    case = Case(d, p, Noise.named("depolarizing"))
    decoder = Decoder.load(d=d, search=search, p=p)
    blocks = []
    with Progress("calibration", shots, "shots") as progress:
        for first in range(0, shots, BLOCK):
            errors = errors_of(case, 0, first, min(first + BLOCK, shots))
            details = decoder.decode_details(case.lattice.syndromes(errors))
            blocks.append(
                np.array([details.confidence, (details.observables == case.lattice.observables(errors)).all(1)])
            )
            progress.advance(len(errors))
    confidence, right = np.concatenate(blocks, axis=1)
    rows = [("confidence", "shots", "its mean", "success")]
    for low, high in itertools.pairwise((0, 0.5, 0.7, 0.9, 0.99, 1)):
        if count := (inside := (low < confidence) & (confidence <= high)).sum():
            success = f"{right[inside].mean():.3f} ± {right[inside].std() / count**0.5:.3f}"
            rows.append((f"{low} to {high}", f"{count:,}", f"{confidence[inside].mean():.3f}", success))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
