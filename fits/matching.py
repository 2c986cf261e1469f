"""Fit the matching solver's calibration to generated memories, and judge it on others."""

import functools
import math
from pathlib import Path

import click
import numpy as np
import scipy.optimize
import scipy.special
import tomli_w
from kept import keep_option, trials_of
from matching_trials import Trial, trial_of

from toric_dist.circuits.solvers.matching.calibration import FILE, GapCalibration
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED, load_circuit_model
from toric_dist.circuits.solvers.weighing.network import KernelNetwork
from toric_dist.storage.run_folder import find_model
from toric_dist.support import atomic
from toric_dist.support.arrays import Floats
from toric_dist.support.columns import aligned

FORGONE = 0.003
"""The share of a code's failures that may be owed to shots which the second stage never saw."""
_MOST_TOO_SURE = 0.02  # of the codes
_SURE = 1e-3


def fit_low_gap(trials: list[Trial]) -> Floats:
    """The line that sends the fewest shots on, in the logarithm, among those that forgo no more than is allowed."""

    def is_low(trial: Trial, line: Floats) -> Floats:
        return np.asarray(scipy.special.expit((line[0] + line[1] * trial.lightest - trial.gaps) / 0.3))

    def forgone(line: Floats) -> float:
        shares = []
        for trial in trials:
            gains = trial.weights * (trial.is_first_wrong.astype(float) - trial.is_second_wrong)
            shares.append(gains @ (1 - is_low(trial, line)) / (trial.weights @ trial.is_second_wrong + 20))
        return float(np.mean(shares))

    def at(slope: float) -> Floats:
        return np.array([scipy.optimize.brentq(lambda a: forgone(np.array([a, slope])) - FORGONE, -30, 30), slope])

    def work(line: Floats) -> float:
        return sum(math.log(own.weights @ is_low(own, line) / own.weights.sum() + 0.02) for own in trials)

    return min(map(at, np.arange(0, 0.4, 0.01).tolist()), key=work)


def fit(trials: list[Trial]) -> GapCalibration:
    """The rest is by likelihood, and is then made cautious."""
    line = fit_low_gap(trials)

    def loss(numbers: Floats) -> float:
        total = 0.0
        for trial in trials:
            claims, is_wrong = trial.claims(GapCalibration(*numbers, *line))
            total -= trial.weights @ np.log(np.where(is_wrong, claims, 1 - claims) + 1e-12)
        return total

    numbers = scipy.optimize.minimize(
        loss, [1, 0.2, 0.7, 6], method="Nelder-Mead", options={"xatol": 0.01, "fatol": 0.1}
    ).x
    calibration = GapCalibration(*np.round([*numbers, *line], 2).tolist())
    while np.mean([_is_too_sure(trial, calibration) for trial in trials]) > _MOST_TOO_SURE:
        calibration = calibration._replace(of_matching=round(calibration.of_matching - 0.01, 2))
    # The second stage's unseen classes are as many more as the first's.
    return calibration._replace(unseen=round(float(calibration.unseen * calibration.of_matching / numbers[0]), 2))


def _is_too_sure(trial: Trial, calibration: GapCalibration) -> bool:
    """After the first stage, by more than a standard error. A gap knows nothing of how many rivals are as close."""
    claims, is_wrong = trial.claims(calibration)
    weights = trial.weights * (trial.gaps >= calibration.low_gap_for(trial.lightest))
    return bool(weights @ is_wrong > weights @ claims + math.sqrt(weights @ claims) + 1)


def judged(name: str, trials: list[Trial], calibration: GapCalibration) -> tuple[str, ...]:
    sums = np.zeros(5)
    for trial in trials:
        claims, is_wrong = trial.claims(calibration)
        values = (is_wrong, trial.is_second_wrong, claims, is_wrong & (claims < _SURE), claims * (claims < _SURE))
        sums += np.array(values, float) @ trial.weights
    return (name, *(f"{count:,.0f}" for count in sums))


@click.command(help=__doc__)
@click.option("--codes", default=120, help="A quarter of them only judge.")
@click.option("--faults", default=1.5e6, help="Drawn for each code.")
@keep_option
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=FILE)
def main(codes: int, faults: float, keep: Path | None, out: Path) -> None:
    network = KernelNetwork(load_circuit_model(find_model(BUNDLED)).weights)
    trials = trials_of(Trial, functools.partial(trial_of, faults=faults, network=network), codes, keep, faults)
    unseen, seen = trials[: len(trials) // 4], trials[len(trials) // 4 :]
    calibration = fit(seen)
    atomic.write_bytes(out, f"# Written by fits/matching.py.\n{tomli_w.dumps(calibration._asdict())}".encode())
    header = ("codes", "failures", "with every shot weighed", "claimed", "when sure", "claimed")
    click.echo(f"wrote {out}: {calibration}")
    click.echo(aligned([header, judged("fitted to", seen, calibration), judged("unseen", unseen, calibration)]))


if __name__ == "__main__":
    main()
