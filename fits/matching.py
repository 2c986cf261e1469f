"""Fit the matching solver's calibration to generated memories, and judge it on others."""

import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import tomli_w
from kept import keep_option, trials_of
from matching_trials import HINTS, Trial, trial_of
from scipy.optimize import brentq, minimize
from scipy.special import expit

from toric_dist.circuits.solvers.matching.calibration import FILE, GapCalibration
from toric_dist.circuits.solvers.weighing.model_file import BUNDLED, load_circuit_model
from toric_dist.circuits.solvers.weighing.network import KernelNetwork
from toric_dist.storage.run_folder import find_model
from toric_dist.support import atomic
from toric_dist.support.arrays import Floats
from toric_dist.support.columns import aligned

FORGONE = 0.003
"""The share of a code's failures that may be owed to shots which were never weighed."""
_MOST_TOO_SURE = 0.02  # of the codes
_SURE = 1e-3
_MATCHING, _HINTED = 0.02, 0.05  # the times of those stages, over that of weighing a shot
_BLUR = 0.3
_WIDEST = 2.0  # narrowing
_SLOPES = {"of_matching": 1, "of_branching": 0.2, "of_beliefs": 0.7, "unseen": 6}  # to start from


def _forgone(decisive: list[Trial], is_weighed: Callable[[Trial], Floats]) -> float:
    return float(np.mean([trial.weights @ (1 - is_weighed(trial)) for trial in decisive]))


def _work(trials: list[Trial], of_shots: Callable[[Trial], Floats]) -> float:
    """The sum of the logarithms of the time of a shot."""
    return sum(math.log(own.weights @ of_shots(own) / own.weights.sum() + _MATCHING) for own in trials)


def fit_low_gap(trials: list[Trial]) -> tuple[float, float]:
    """Without hints: the line that takes least work, among those that forgo no more than is allowed."""
    decisive = [trial.decisive() for trial in trials]

    def is_low(height: float, slope: float) -> Callable[[Trial], Floats]:
        return lambda trial: expit((height + slope * trial.lightest - trial.gaps) / _BLUR)

    def at(slope: float) -> tuple[float, float]:
        return round(brentq(lambda height: _forgone(decisive, is_low(height, slope)) - FORGONE, -30, 30), 2), slope

    return min(map(at, np.arange(0, 0.4, 0.01).round(2).tolist()), key=lambda line: _work(trials, is_low(*line)))


def fit_hints(trials: list[Trial], start: GapCalibration) -> GapCalibration:
    """Likewise with hints. Their mistakes gather on some codes, so on average they may forgo only half as much."""
    decisive = [trial.decisive() for trial in trials]

    def excess(narrowing: float, own: GapCalibration) -> float:
        return _forgone(decisive, lambda trial: trial.routes(own._replace(narrowing=narrowing), _BLUR)[1]) - FORGONE / 2

    allowed = []
    for (quiet, beside), close in itertools.product(HINTS, (0.5, 1.0, 1.5, 2.0)):
        own = start._replace(quiet=quiet, beside=beside, close=close)
        if excess(_WIDEST, own) < 0:
            allowed.append(own._replace(narrowing=math.ceil(100 * brentq(excess, 0, _WIDEST, (own,), 0.002)) / 100))
    return min(allowed, key=lambda own: _work(trials, lambda trial: np.dot((_HINTED, 1), trial.routes(own, _BLUR))))


def fit(trials: list[Trial]) -> GapCalibration:
    """The rest is by likelihood, and is then made cautious."""
    height, slope = fit_low_gap(trials)
    start = fit_hints(
        trials, GapCalibration(*[0.0] * len(GapCalibration._fields))._replace(low_gap=height, low_gap_share=slope)
    )

    def with_slopes(numbers: Floats) -> GapCalibration:
        return start._replace(**dict(zip(_SLOPES, numbers.tolist(), strict=True)))

    def loss(numbers: Floats) -> float:
        total = 0.0
        for trial in trials:
            claims, is_wrong = trial.claims(with_slopes(numbers))
            total -= trial.weights @ np.log(np.where(is_wrong, claims, 1 - claims) + 1e-12)
        return total

    found = minimize(loss, list(_SLOPES.values()), method="Nelder-Mead", options={"xatol": 0.01, "fatol": 0.1})
    likeliest = calibration = with_slopes(found.x.round(2))
    while np.mean([_is_too_sure(trial, calibration) for trial in trials]) > _MOST_TOO_SURE:
        calibration = calibration._replace(of_matching=round(calibration.of_matching - 0.01, 2))
    # The last stage's unseen classes are as many more as the first's.
    return calibration._replace(unseen=round(calibration.unseen * calibration.of_matching / likeliest.of_matching, 2))


def _is_too_sure(trial: Trial, calibration: GapCalibration) -> bool:
    """Without hints, by over a standard error. A gap knows nothing of how many rivals are as close."""
    weights = trial.weights * (trial.gaps >= calibration.low_gap_for(trial.lightest))
    claimed = weights @ calibration.failure_of_gaps(trial.gaps, trial.branching)
    return bool(weights @ trial.is_first_wrong > claimed + math.sqrt(claimed) + 1)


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
