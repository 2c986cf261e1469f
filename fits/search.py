"""Fit the search's numbers to the hard shots of generated codes, from those in use.

Each trial moves all numbers at once, up or down at random, and then the opposite way on the same shots (Spall's
simultaneous perturbation). Work is charged at what it would gain as further stages, so the fit is one at equal time.
"""

import functools
import math
from pathlib import Path

import click
import numpy as np
from hard_shots import CODES, HardShots, Outcome, all_stages, hard_shots_of, outcome_of, solver_of
from kept import keep_option, trials_of

from toric_dist.circuits.solvers.ensemble.beliefs import noise_of
from toric_dist.circuits.solvers.ensemble.proposer import EnsembleProposer
from toric_dist.circuits.solvers.ensemble.tuning import FILE, Tuning, fitted_tuning
from toric_dist.support import atomic
from toric_dist.support.arrays import Floats
from toric_dist.support.progress import Progress
from toric_dist.support.resources import usable_cpus
from toric_dist.support.workers import Workers

_PROBE = 0.2  # in the logarithm of each number
_STEP = 0.25  # the same, where the slope is beyond doubt
_SHOTS = 16
_STAGES = (1, 2, 3)


@functools.cache
def _proposer_of(index: int) -> EnsembleProposer:
    return solver_of(index).proposer(all_stages(max(_STAGES)))


def _outcome(index: int, shots: HardShots, logarithms: Floats, stages: int) -> Outcome:
    proposer, tuning = _proposer_of(index), Tuning._make(np.exp(logarithms).tolist())
    recombination = proposer.scratch.recombination._replace(reach=tuning.reach)
    proposer.scratch = proposer.scratch._replace(noise=noise_of(tuning.noise), recombination=recombination)
    proposer.strategy = proposer.strategy._replace(tuning=tuning, tolerances=all_stages(stages))
    return outcome_of(proposer, shots)


def _trials(index: int, shots: HardShots, logarithms: Floats, seed: int) -> Floats:
    """A row for each: the changes in the loss and in the logarithm of the work, and then the direction.

    The last row has no direction, and compares the most stages with the fewest.
    """
    rng, rows = np.random.default_rng([seed, index]), []
    batches = np.array_split(rng.permutation(len(shots.truth)), max(1, len(shots.truth) // _SHOTS))
    for is_last, batch in [*((False, own) for own in batches), (True, batches[0])]:
        own = HardShots(shots.events[batch], shots.truth[batch])
        direction = rng.choice([-1, 1], len(logarithms)) * (not is_last)
        stages = (max(_STAGES), min(_STAGES)) if is_last else [int(rng.choice(_STAGES))] * 2
        up, down = (
            _outcome(index, own, logarithms + sign * _PROBE * direction, count)
            for sign, count in zip((1, -1), stages, strict=True)
        )
        rows.append([up.loss - down.loss, len(batch) * math.log(up.work / down.work), *direction])
    return np.array(rows)


@click.command(help=__doc__)
@click.option("--sweeps", default=4)
@keep_option
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=FILE)
def main(sweeps: int, keep: Path | None, out: Path) -> None:
    hard = trials_of(HardShots, hard_shots_of, len(CODES), keep, 0)
    codes = [(index, shots) for index, shots in zip(CODES, hard, strict=True) if len(shots.truth)]
    logarithms, by_stages = np.log(fitted_tuning()), np.zeros(2)
    with Progress("search", sweeps, "sweeps") as progress, Workers(usable_cpus()) as pool:
        for sweep in range(sweeps):
            trials = [own.result() for own in [pool.submit(_trials, *code, logarithms, sweep) for code in codes]]
            by_stages += sum(own[-1, :2] for own in trials)
            rows = np.concatenate(trials)
            changes = rows[:, 0] - by_stages[0] / by_stages[1] * rows[:, 1]
            significances = changes @ rows[:, 2:] / np.linalg.norm(changes[rows[:, 2] != 0])
            logarithms -= _STEP * np.tanh(significances / 3) * (1 - sweep / sweeps / 2)
            progress.advance(1)
    lines = (f"{name} = {round(math.exp(own), 2)}\n" for name, own in zip(Tuning._fields, logarithms, strict=True))
    atomic.write_bytes(out, "".join(["# Written by fits/search.py.\n", *lines]).encode())
    click.echo(f"wrote {out}")


if __name__ == "__main__":
    main()
