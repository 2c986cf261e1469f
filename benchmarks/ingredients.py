"""What each ingredient of the preset `rewards` buys: the agent alone, after the same time on one core without it."""

import statistics
import tempfile
from typing import Any

import click

import toric_dist
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress

WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "imitation": {"imitation": 0},
    "the penalty": {"reward": "step"},
    "memory and tied weights": {"memory": 0},
    "averaging over stabilizers": {"sweeps": 0},
    "the curriculum": {"p_strategy": "random", "p_min": 0.085, "p_start": 0.17},
    "priorities": {"alpha": 0},
    "most of the temporal difference's weight": {"imitation": 30},
    "imitation, with 4-step returns": {"imitation": 0, "n_steps": 4},
}


def success(changes: dict[str, Any], d: int, time: str, seed: int, shots: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings: dict[str, Any] = {"d": d, "time": time, "seed": seed, "serial": True, "probe_shots": 0}
        run = toric_dist.train(folder, preset="rewards", **settings | changes)
        [result] = toric_dist.evaluate(run, shots=shots, decoders=["agent"], workers=1)
    return result.success_rate


@click.command(help=__doc__)
@click.option("--without", "names", type=click.Choice(list(WITHOUT)), multiple=True, default=list(WITHOUT))
@click.option("--d", default=9)
@click.option("--time", default="2m")
@click.option("--seeds", default=1)
@click.option("--shots", default=4000, help="At p=0.15, and the same for every agent.")
def main(names: tuple[str, ...], d: int, time: str, seeds: int, shots: int) -> None:
    rows = [("without", "success", "by seed")]
    with Progress("ingredients", len(names), "agents") as progress:
        for name in names:
            rates = [success(WITHOUT[name], d, time, seed, shots) for seed in range(seeds)]
            rows.append((name, f"{statistics.mean(rates):.3f}", ", ".join(f"{rate:.3f}" for rate in rates)))
            progress.advance(1, " ".join(rows[-1]))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
