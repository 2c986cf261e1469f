"""The gross code's memory of 12 rounds, from both bases of detectors and from one, beside Relay-BP and Tesseract.

All decode the same shots. A peer takes as many of the first as fit in its time.
"""

from typing import Any

import click
import numpy as np
import stim
from cases import Score, predictor_of, score

import toric_dist
from toric_dist.api.choice import choose_model
from toric_dist.circuits.css.bicycle import bicycle_code
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Flags
from toric_dist.support.columns import aligned

_ROUNDS = 12
_PEERS: list[tuple[str, str, dict[str, Any]]] = [
    ("one", "relay-bp", {"solutions": 5}),
    ("both", "relay-bp", {"solutions": 1, "both_bases": True}),
    ("one", "tesseract", {"beam": 10, "orders": 4}),
    ("both", "tesseract-sparse", {"beam": 5, "orders": 2}),
]


def gross_memory(p: float) -> stim.Circuit:
    """Its authors' schedule and noise: every operation fails at p, and a data qubit idles twice in a round."""
    code, schedule = bicycle_code(144)
    noise = noise_of(code, "uniform", p)
    return css_memory(code, schedule, noise._replace(idle=0 * noise.idle), "Z", _ROUNDS)


def with_only(circuit: stim.Circuit, detectors: Flags) -> stim.Circuit:
    is_kept = iter(detectors)
    lines = str(circuit.flattened()).splitlines()
    return stim.Circuit("\n".join(line for line in lines if not line.startswith("DETECTOR") or next(is_kept)))


def rows_for(circuit: stim.Circuit, count: int, seconds: float, seed: int) -> list[tuple[str, ...]]:
    both = choose_model(None, circuit)
    is_own = both.problem.components.bases > 0
    choices = {"both": both, "one": choose_model(None, with_only(circuit, is_own))}
    drawn = sample(circuit, count, np.random.default_rng(seed))
    shots = {"both": drawn, "one": Sample(packed(unpacked(drawn.events, len(is_own))[:, is_own]), drawn.classes)}
    ours, rows = {}, []
    for bases, choice in choices.items():
        ours[bases] = own = score(predictor_of(toric_dist.CircuitDecoder.load(choice.source)), shots[bases])
        rows.append(_row("toric-dist", bases, own, own))
    for bases, name, settings in _PEERS if seconds else ():
        theirs = score(peer(name, choices[bases].problem, **settings), shots[bases], seconds)
        rows.append(_row(name, bases, theirs, ours[bases]))
    return rows


def _row(name: str, bases: str, own: Score, ours: Score) -> tuple[str, ...]:
    counts = len(own.failed), own.failed.sum(), ours.failed[: len(own.failed)].sum()
    return name, bases, *(f"{count:,}" for count in counts), f"{own.microseconds / 1e3:,.2f}"


@click.command(help=__doc__)
@click.argument("cases", nargs=-1)
@click.option("--shots", default=10_000)
@click.option("--seconds", default=120.0, help="The most that each peer gets on each circuit; 0 for no peers.")
@click.option("--seed", default=0)
def main(cases: tuple[str, ...], shots: int, seconds: float, seed: int) -> None:
    for case in cases or ("0.003", "0.004", "0.005"):
        circuit = stim.Circuit.from_file(case) if case.endswith(".stim") else gross_memory(float(case))
        header = ("decoder", "bases read", "shots", "failures", "ours on those", "ms a shot")
        click.echo(f"{case}\n{aligned([header, *rows_for(circuit, shots, seconds, seed)])}\n")


if __name__ == "__main__":
    main()
