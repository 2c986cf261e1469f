"""`analyze low-p` beside plain sampling, on one core."""

import math
import time

import click
import numpy as np
from cases import source_of

from toric_dist.circuits.analysis.faults import scaled
from toric_dist.circuits.sampling import sample
from toric_dist.evaluation.rare_events import RareRate, Subject, rare_rates
from toric_dist.support.intervals import wilson
from toric_dist.support.progress import Progress

_FAILURES = (1.96 / math.log(1.5)) ** 2  # that put plain sampling within a factor of 1.5, 19 times in 20
_BATCH = 20_000


@click.command(help=__doc__)
@click.argument("case")
@click.option("--scale", default=1.0)
@click.option("--sampling", default=60.0, help="Seconds of plain sampling, by stim.")
@click.option("--seconds", type=float, help="For each estimate. [default: a twentieth of what sampling needs]")
@click.option("--seeds", default=5)
def main(case: str, scale: float, sampling: float, seconds: float | None, seeds: int) -> None:
    subject = Subject(None, source_of(case), search=0, seed=0, workers=1)
    source = subject.circuit if scale == 1 else scaled(subject.error_model(), scale)
    assert source is not None
    guess, rng = subject.point(source).guesser("model"), np.random.default_rng(0)
    failures, shots, started = 0, 0, time.process_time()
    with Progress("sampling", sampling, "seconds") as progress:
        while (spent := time.process_time() - started) < sampling:
            events, truth = sample(source, _BATCH, rng)
            failures += int((guess(events)[0] != truth).sum())
            shots += _BATCH
            progress.reach(spent)
    needed = _FAILURES * spent / max(failures, 1)
    interval = "{:.3g} to {:.3g}".format(*wilson(failures, shots))
    click.echo(f"{case} x {scale:g}: {failures} of {shots:,} shots fail, {failures / shots:.3g} ({interval})")
    click.echo(
        f"  sampling needs {needed:.0f} s for a factor of 1.5; each estimate gets {seconds or needed / 20:.1f} s"
    )
    results: list[RareRate] = []
    for seed in range(seeds):
        rare_rates(subject._replace(seed=seed), ["model"], [scale], seconds or needed / 20, results.append)
        _, _, estimate, taken = results[-1]
        ratio = estimate.rate * shots / max(failures, 1)
        found = f"{estimate.rate:.3g} ({estimate.low:.3g} to {estimate.high:.3g}), {ratio:.2f} of the sampled rate"
        click.echo(f"  seed {seed}: {found}, in {taken:.1f} s; {estimate.doubt or 'converged'}")


if __name__ == "__main__":
    main()
