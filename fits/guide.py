"""Fit the guide and its control to generated codes."""

from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import safetensors.numpy
import torch
from codes import PLAN, code_of
from kept import keep_option, trials_of

from toric_dist.circuits.solvers.ensemble.guide import FILE, Guide
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.circuits.training.guide import FailedLooks, GuideNetwork, ranking_losses
from toric_dist.support import atomic
from toric_dist.support.arrays import Array

_WORK = 1e6  # Tanner edges, over all draws of one code
_LEAST_DRAWS, _MOST_DRAWS, _MOST_RECORDS = 100, 300, 60
_BATCH = 64
_UPDATES = 4000


class Examples(NamedTuple):
    family: str
    records: Array


def examples_of(index: int) -> Examples:
    family, model, rng = code_of(index)
    looks = FailedLooks(model, EnsembleSolver(model, control, 0))
    records = looks.draw(rng)
    for _ in range(int(np.clip(_WORK / model.checks.nnz, _LEAST_DRAWS, _MOST_DRAWS))):
        if len(records) < _MOST_RECORDS:
            records = np.append(records, looks.draw(rng))
    return Examples(family, records)


def fit_guide(codes: list[Examples]) -> Guide:
    records = np.concatenate([own.records for own in codes])
    columns = {name: torch.from_numpy(records[name].copy()) for name in records.dtype.names or ()}
    torch.manual_seed(0)
    network = GuideNetwork()
    optimizer = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-2, total_steps=_UPDATES)
    for _ in range(_UPDATES):
        drawn = torch.randint(len(records), (_BATCH,))
        optimizer.zero_grad()
        ranking_losses(network, {name: own[drawn] for name, own in columns.items()}).mean().backward()
        optimizer.step()
        schedule.step()
    return network.guide


@click.command(help=__doc__)
@keep_option
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=FILE)
def main(keep: Path | None, out: Path) -> None:
    torch.set_num_threads(1)
    codes = trials_of(Examples, examples_of, len(PLAN), keep, _WORK)
    atomic.write_bytes(out, safetensors.numpy.save(fit_guide(codes)._asdict()))
    click.echo(f"wrote {out}")


if __name__ == "__main__":
    main()
