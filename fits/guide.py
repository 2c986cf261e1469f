"""Fit the guide to generated codes, and judge it beside its control on each family that a fit leaves out."""

import math
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import safetensors.numpy
import torch
from codes import FAMILIES, PLAN, code_of
from hard_shots import CODES, HardShots, Outcome, all_stages, hard_shots_of, outcome_of, solver_of
from kept import keep_option, trials_of

from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.guide_weights import FILE, NO_GUIDE, Guide
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.circuits.training.guide import FailedLooks, GuideNetwork, ranking_losses
from toric_dist.support import atomic
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.columns import aligned
from toric_dist.support.resources import usable_cpus
from toric_dist.support.workers import Workers

_WORK = 1e6  # Tanner edges, over all draws of one code
_LEAST_DRAWS, _MOST_DRAWS, _MOST_RECORDS = 100, 300, 60
_BATCH = 64
_UPDATES = 3000
_STAGES = (1, 2)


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
    torch.set_num_threads(1)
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


def judged(family: str, guide: Guide, hard: list[HardShots]) -> Floats:
    """(the guide and its control, stages, `Outcome` and the count of shots)."""
    guides = guide, NO_GUIDE
    totals = np.zeros((len(guides), len(_STAGES), len(Outcome._fields) + 1))
    for index, shots in zip(CODES, hard, strict=True):
        for place in np.ndindex(totals.shape[:2]) if PLAN[index] == family else ():
            proposer = solver_of(index).proposer(all_stages(_STAGES[place[1]]))
            proposer.strategy = proposer.strategy._replace(guide=guides[place[0]])
            totals[place] += *outcome_of(proposer, shots), len(shots.truth)
    return totals


def _row(name: str, totals: Floats) -> tuple[str, ...]:
    """The control's figures are interpolated along its stages, to the time that the guided search takes."""
    guided, plain = totals
    seconds = Outcome._fields.index("seconds")
    shares = np.log(guided[:, seconds] / plain[0, seconds]) / math.log(plain[1, seconds] / plain[0, seconds])
    level = plain[0] + shares[:, None] * (plain[1] - plain[0])
    pairs = (f"{guided[stage, k]:,.0f}; {level[stage, k]:,.0f}" for stage in range(len(_STAGES)) for k in (0, 1))
    return name, f"{guided[0, -1]:,.0f}", *pairs


@click.command(help=__doc__)
@keep_option
@click.option("--judge/--no-judge", default=True, help="Fit again without each family, and score that family.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=FILE)
def main(keep: Path | None, judge: bool, out: Path) -> None:
    codes = trials_of(Examples, examples_of, len(PLAN), keep, _WORK)
    guide = fit_guide(codes)
    atomic.write_bytes(out, safetensors.numpy.save(guide._asdict()))
    click.echo(f"wrote {out}")
    hard = trials_of(HardShots, hard_shots_of, len(CODES), keep, 0)
    with Workers(usable_cpus()) as pool:
        guides = {"in the fit": [guide] * len(FAMILIES)}
        if judge:
            fits = [pool.submit(fit_guide, [own for own in codes if own.family != family]) for family in FAMILIES]
            guides["left out"] = [own.result() for own in fits]
        for title, used in guides.items():
            jobs = [pool.submit(judged, family, own, hard) for family, own in zip(FAMILIES, used, strict=True)]
            scores = {family: job.result() for family, job in zip(FAMILIES, jobs, strict=True)}
            rows = [
                _row(name, own)
                for name, own in (scores | {"all": np.sum([*scores.values()], axis=0)}).items()
                if own.all()
            ]
            click.echo(aligned([(title, "hard shots", "failures, one leg", "loss", "three legs", "loss"), *rows]))
    click.echo("A cell gives the guided search, and then its control at equal time.")


if __name__ == "__main__":
    main()
