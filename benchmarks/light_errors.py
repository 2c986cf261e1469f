"""Does a model correct every error of weight (d - 1) / 2 or less? All of them at d=5; up to d=25, samples.

python benchmarks/light_errors.py
"""

import itertools

import click
import numpy as np
import torch

from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Indices
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress
from toric_dist.toric.decoder.baselines import DECODERS
from toric_dist.toric.decoder.case import Case
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise

Errors = tuple[Indices, Indices]
"""Qubits and their Paulis, each (shots, weight)."""


def every_error(pools: Indices, weight: int) -> Errors:
    supports = [support for pool in pools for support in itertools.combinations(pool, weight)]
    letters = list(itertools.product((1, 2, 3), repeat=weight))
    return np.repeat(supports, len(letters), axis=0), np.tile(letters, (len(supports), 1))


def some_errors(n: int, weight: int, shots: int) -> Errors:
    rng = np.random.default_rng([n, weight])
    return rng.random((shots, n)).argsort(axis=1)[:, :weight], rng.integers(1, 4, (shots, weight))


def along_loops(d: int, shots: int) -> Errors:
    """Just under half of a shortest logical loop: a run of it, or scattered; of one Pauli, or of any."""
    rng = np.random.default_rng(d)
    weight = d // 2
    loops = rng.choice(lattice_of(d).shortest_loops.reshape(-1, d), shots)
    runs = (rng.integers(d, size=(shots, 1)) + np.arange(weight)) % d
    places = np.where(rng.random((shots, 1)) < 0.5, runs, rng.random((shots, d)).argsort(axis=1)[:, :weight])
    paulis = rng.integers(1, 4, (shots, weight))
    return np.take_along_axis(loops, places, axis=1), np.where(rng.random((shots, 1)) < 0.7, paulis[:, :1], paulis)


@click.command()
@click.argument("model", default="depolarizing")
@click.option(
    "--shots", default=100_000, help="Random errors of the highest weight; a tenth as many of each lower one."
)
def main(model: str, shots: int) -> None:
    torch.set_num_threads(1)
    sets: dict[tuple[int, int, str], Errors] = {}
    for d in (5, 7, 9):
        n = 2 * d * d
        for weight in range(1, d // 2 + 1):
            if d == 5:
                sets[d, weight, "all"] = every_error(np.arange(n)[None], weight)
            else:
                sets[d, weight, "all on a loop"] = every_error(lattice_of(d).shortest_loops.reshape(-1, d), weight)
                sets[d, weight, "random"] = some_errors(n, weight, shots if weight == d // 2 else shots // 10)
    for d in (11, 15, 25):
        sets[d, d // 2, "along a loop"] = along_loops(d, shots // 50)
    rows = [("errors", "d", "weight", "shots", "model fails", "bp-sums fails")]
    with Progress("light errors", sum(len(qubits) for qubits, _ in sets.values()), "shots") as progress:
        for (d, weight, kind), (qubits, paulis) in sets.items():
            case = Case(d, 0.1, Noise.named("depolarizing"), find_model(model))
            errors = np.zeros((len(qubits), case.lattice.n), np.uint8)
            np.put_along_axis(errors, qubits, paulis, axis=1)
            syndromes = case.lattice.syndromes(errors)
            truth = case.lattice.classes(errors)
            failures = [(DECODERS[name](case)(syndromes).classes != truth).sum() for name in ("model", "bp-sums")]
            rows.append((kind, str(d), str(weight), f"{len(errors):,}", str(failures[0]), str(failures[1])))
            progress.advance(len(errors))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
