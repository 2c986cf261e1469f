"""Trials a second of the erasure estimator, on a code of 20 qubits.

python benchmarks/erasure.py
"""

import time

import click
import numpy as np

from toric_dist.code_search.cellulation import code_at
from toric_dist.code_search.erasure import Erasures
from toric_dist.support.resources import usable_cpus


@click.command()
@click.option("--trials", default=50_000_000)
def main(trials: int) -> None:
    for name, rates in (("Z at 0.1", [0, 0.1]), ("X and Z at 0.09", [0.09, 0.09])):
        erasures = Erasures(code_at((0, 0)), np.outer(rates, np.ones(20)))
        erasures.ranks(1, seed=0)
        for threads in sorted({1, usable_cpus()}):
            started = time.perf_counter()
            erasures.ranks(trials, 0, threads)
            click.echo(
                f"{name}, threads={threads}: {trials / (time.perf_counter() - started) / 1e6:.1f} million a second"
            )


if __name__ == "__main__":
    main()
