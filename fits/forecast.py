"""Fit the ensemble's forecast and its tolerances to generated codes, and judge them on families that are left out.

The present fit sets how far the trials count degenerate corrections, so a second fit differs a little from the first.
"""

import functools
import inspect
from pathlib import Path

import click
import numpy as np
import safetensors.numpy
import scipy.optimize
import scipy.special
import torch
from codes import FAMILIES, PLAN
from forecast_trials import Trial, trial_of
from kept import keep_option, trials_of
from torch import Tensor, nn

from toric_dist.circuits.solvers.ensemble.forecast import (
    BY_DISTANCE,
    FILE,
    LAST_STAGE,
    Forecaster,
    inputs_of,
    tolerances_from,
)
from toric_dist.support import atomic
from toric_dist.support.arrays import Floats
from toric_dist.support.columns import aligned
from toric_dist.support.resources import usable_cpus
from toric_dist.support.workers import Workers

PRICE = 0.08
"""A doubling of the time is worth it if it removes about 2^PRICE - 1 of the failures."""
_WIDTH = 32
_BATCH = 2048
_UPDATES = 12_000
_DECAY = 0.01
_EMPHASIS = 0.5
_WITHOUT_DISTANCE = 0.4  # of a batch, since few generated codes have one weak place
_RIDGE = 0.01  # on the slopes of the tolerances, which would otherwise make a step between their bounds
_DECADES = 5
_COUNTABLE = 10  # failures in a decade, seen or claimed


def inputs_in(trial: Trial) -> Floats:
    """(stages, shots, inputs)."""
    return np.stack(inspect.unwrap(inputs_of)(trial.signs.view(np.recarray)), axis=-1, dtype=np.float32)


def targets_of(trial: Trial) -> tuple[Floats, Floats, Floats]:
    """(stages, shots): whether a shot fails, what the last stage gains, and whether the first of these is known.

    Where the noise was understated, the true error is no draw from the posterior, so the last stage is the judge.
    """
    differs = trial.signs["chosen"] != trial.signs["chosen"][-1]
    gains = differs * np.maximum(0, 1 - 2 * trial.known[-1])
    is_judged = np.ones_like(gains)
    if not trial.is_understated:
        return trial.is_wrong.astype(float), gains, is_judged
    is_judged[-1] = 0
    return np.where(differs, 1 - trial.known[-1], trial.known[-1]), gains, is_judged


def new_network(inputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, 2)
    )


def fit_network(trials: list[Trial]) -> nn.Sequential:
    """By cross-entropy. A code counts by the root of its failures, so that the noisy ones do not drown the rest."""
    columns = []
    for trial in trials:
        weights = trial.weights / np.sqrt(20 + trial.is_wrong[-1] @ trial.weights[-1])
        columns.append([own[weights > 0] for own in (inputs_in(trial), weights, trial.known, *targets_of(trial))])
    inputs, weights_, known, failing, gains, is_judged = (
        torch.tensor(np.concatenate(own), dtype=torch.float32) for own in zip(*columns, strict=True)
    )
    mean, spread = inputs.mean(0), inputs.std(0)
    mean[-BY_DISTANCE:], spread[-BY_DISTANCE:] = 0, 1
    spread[spread == 0] = torch.inf  # an input that never varied gets no say
    torch.manual_seed(0)
    network = new_network(len(mean))
    first = network[0]
    assert isinstance(first, nn.Linear)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-2, total_steps=_UPDATES)
    for _ in range(_UPDATES):
        rows = torch.randint(len(inputs), (_BATCH,))
        batch = inputs[rows]
        batch[: int(_WITHOUT_DISTANCE * _BATCH), -BY_DISTANCE:] = 0
        unseen, gained = network((batch - mean) / spread).T
        losses = is_judged[rows] * _failure_loss(unseen, known[rows], failing[rows])
        losses *= _emphasis(unseen.sigmoid() + known[rows])
        misses = nn.functional.binary_cross_entropy_with_logits(gained, gains[rows], reduction="none")
        losses += misses * _emphasis(gained.sigmoid())
        optimizer.zero_grad()
        (losses * weights_[rows] / weights_.mean()).mean().backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        first.weight.div_(spread)
        first.bias.sub_(first.weight @ mean)
    return network


def _emphasis(probabilities: Tensor) -> Tensor:
    """Sure shots hardly ever fail, and would hardly count. A weight that never sees the label biases nothing."""
    return (probabilities.detach() + 1e-4) ** -_EMPHASIS


def _failure_loss(unseen: Tensor, known: Tensor, failing: Tensor) -> Tensor:
    """A shot is right if the class is among those found, and is the chosen one of them."""
    log_right = nn.functional.logsigmoid(-unseen) + torch.log1p(-known.clamp(max=0.99))
    return -(1 - failing) * log_right - failing * torch.log(-torch.expm1(log_right) + 1e-12)


class Replay:
    """What a stopping rule would have done with a trial's shots."""

    def __init__(self, trial: Trial, network: nn.Sequential) -> None:
        with torch.no_grad():
            unseen, gains = np.moveaxis(network(torch.tensor(inputs_in(trial))).double().numpy(), 2, 0)
        unseen, gains = scipy.special.expit(unseen), scipy.special.expit(gains)
        self.trial = trial
        self.claims = 1 - (1 - unseen) * (1 - trial.known)
        self.log_gains = np.log(gains[:-1] + 1e-30)

    def endings(self, tolerances: Floats, softness: float = 1e-9) -> Floats:
        """(stages, shots): where each shot stops. A soft rule has gradients."""
        bars = np.log(tolerances_from(tolerances, self.trial.terms))
        goes_on = scipy.special.expit((self.log_gains - bars[:, None]) / softness)
        reached = np.cumprod(np.pad(goes_on, ((1, 1), (0, 0)), constant_values=((1, 0), (0, 0))), axis=0)
        return -np.diff(reached, axis=0)

    def total(self, endings: Floats, values: Floats) -> float:
        return float((endings * values * self.trial.weights).sum())

    def work(self, endings: Floats) -> float:
        return self.total(endings, np.cumsum(self.trial.signs["work"], axis=0))


def fit_tolerances(replays: list[Replay]) -> Floats:
    """(stages, terms), the least in log failures + PRICE log work. Each stage multiplies it by a factor."""
    honest = [replay for replay in replays if not replay.trial.is_understated]
    # Claims and gains estimate a code's failures with far less noise than counting does.
    failing = [replay.claims[-1] + targets_of(replay.trial)[1] for replay in honest]

    def as_rows(numbers: Floats) -> Floats:
        return np.array([[numbers[0] + numbers[1] * stage, *numbers[2:]] for stage in range(LAST_STAGE)])

    def loss(numbers: Floats) -> float:
        total = _RIDGE * float(numbers[1:] @ numbers[1:])
        for replay, own in zip(honest, failing, strict=True):
            endings = replay.endings(as_rows(numbers), softness=0.4)
            total += np.log(replay.total(endings, own)) + PRICE * np.log(replay.work(endings))
        return total

    return as_rows(scipy.optimize.minimize(loss, [-5, 0.5, 0, 0, 0], method="L-BFGS-B").x)


def fit(trials: list[Trial]) -> tuple[dict[str, Floats], Floats]:
    """The network's weights, and the tolerances."""
    torch.set_num_threads(1)
    network = fit_network(trials)
    tolerances = fit_tolerances([Replay(trial, network) for trial in trials])
    return {name: own.numpy() for name, own in network.state_dict().items()}, tolerances


def judged(name: str, replays: list[Replay], tolerances: Floats) -> tuple[str, ...]:
    """Its control sends on as many shots, but picks them by the failure probability among the classes found."""
    sums, decades = np.zeros(4), np.zeros((_DECADES, 2))
    for replay in replays:
        trial, endings = replay.trial, replay.endings(tolerances)
        wrong, decade = (
            trial.is_wrong.astype(float),
            (-np.log10(replay.claims + 1e-30)).astype(int).clip(max=_DECADES - 1),
        )
        decades += [
            [replay.total(endings, own * (decade == k)) for own in (wrong, replay.claims)] for k in range(_DECADES)
        ]
        largest = replay.work(endings) / (trial.signs["work"].sum(axis=0) @ trial.weights[-1]) / len(replays)
        sums += [
            replay.total(endings, wrong),
            replay.total(_by_known(trial, endings), wrong),
            wrong[-1] @ trial.weights[-1],
            largest,
        ]
    ratios = (f"{seen / claimed:.2f}" if max(seen, claimed) >= _COUNTABLE else "" for seen, claimed in decades)
    return (name, *(f"{count:,.0f}" for count in sums[:3]), f"{sums[3]:.3f}", *ratios)


def _by_known(trial: Trial, endings: Floats) -> Floats:
    reached = [np.ones(len(trial.truth))]
    for stage, known in enumerate(trial.known[:-1]):
        order = np.lexsort((-known, -reached[-1]))
        allowed = endings[stage + 1 :].sum(axis=0) @ trial.weights[stage + 1]
        reached.append(np.zeros_like(known))
        reached[-1][order[np.cumsum(trial.weights[stage + 1, order]) <= allowed]] = 1
    return -np.diff([*reached, np.zeros_like(known)], axis=0)


@click.command(help=__doc__)
@click.option("--codes", default=len(PLAN))
@click.option("--work", default=3e9, help="On each code; the default takes about four seconds.")
@keep_option
@click.option("--judge/--no-judge", default=True, help="Fit again without each family, and score that family.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=FILE)
def main(codes: int, work: float, keep: Path | None, judge: bool, out: Path) -> None:
    torch.set_num_threads(1)
    trials = trials_of(Trial, functools.partial(trial_of, work=work), codes, keep, work)
    rows: list[tuple[str, ...]] = [
        ("family", "failures", "control", "all stages", "share of its work", *(f"1e-{k}" for k in range(_DECADES)))
    ]
    left_out = ["none", *FAMILIES] if judge else ["none"]
    with Workers(usable_cpus()) as pool:
        jobs = [pool.submit(fit, [trial for trial in trials if trial.family != family]) for family in left_out]
        fits = [job.result() for job in jobs]
    for family, (arrays, tolerances) in zip(left_out, fits, strict=True):
        network = new_network(len(arrays["0.weight"].T))
        network.load_state_dict({name: torch.from_numpy(own) for name, own in arrays.items()})
        for name in FAMILIES if family == "none" else [family]:
            scored = [Replay(own, network) for own in trials if own.family == name and not own.is_understated]
            rows.append(judged(f"{name}, {'seen' if family == 'none' else 'left out'}", scored, tolerances))
        if family == "none":
            linear = (layer for layer in network if isinstance(layer, nn.Linear))
            layers = (torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in linear)
            inputs = np.concatenate([np.concatenate(inputs_in(own)) for own in trials])
            forecaster = Forecaster._make(
                [np.stack([inputs.min(0), inputs.max(0)]), *layers, tolerances.astype(np.float32)]
            )
            atomic.write_bytes(out, safetensors.numpy.save(forecaster._asdict()))
            click.echo(f"wrote {out}; tolerances {tolerances.round(2).tolist()}")
    click.echo(aligned(rows))
    click.echo("The last columns give failures over those claimed, among shots whose claim is in the decade below.")


if __name__ == "__main__":
    main()
