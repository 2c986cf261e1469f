"""The gross code's memory of 12 rounds, from both bases of detectors and from one, beside Relay-BP and Tesseract.

All decode the same shots. The peers are slow, so they share their time among strata, as in circuits.py.
"""

import math
from typing import Any

import click
import numpy as np
import stim
from cases import Score, score
from circuits import STRATA, standing_of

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
_SHORT_BEAM = {"beam": 5, "orders": 2}
_PEERS: list[tuple[str, str, dict[str, Any]]] = [
    ("one", "relay-bp", {"solutions": 5}),
    ("both", "relay-bp", {"solutions": 1, "both_bases": True}),
    ("one", "tesseract", _SHORT_BEAM),
    ("both", "tesseract-sparse", _SHORT_BEAM),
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
    engines = {bases: choice.engine(0, "cpu") for bases, choice in choices.items()}
    failing: list[np.ndarray] = []

    def ours(bases: str) -> Score:
        def predict(events: np.ndarray) -> np.ndarray:
            failing.append((result := engines[bases](events)).failure_probabilities)
            return result.classes

        return score(predict, shots[bases])

    scores = {bases: ours(bases) for bases in ("both", "one")}
    levels = np.digitize(np.concatenate(failing)[-count:], STRATA)
    strata = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    rows = []
    for bases, own in scores.items():
        rate = f"{own.failed.mean():.4f} ± {math.sqrt(own.failed.sum()) / count:.4f}"
        rows.append(
            ("toric-dist", bases, f"{count:,}", f"{own.failed.sum():,}", rate, f"{own.microseconds / 1e3:,.2f}")
        )
    for bases, name, settings in _PEERS if seconds else ():
        predict = peer(name, choices[bases].problem, **settings)
        theirs = [score(predict, shots[bases].take(own), seconds / len(strata)) for own in strata]
        rows.append((name, bases, *_estimates(theirs, [Score(scores["one"].failed[own], 1) for own in strata])))
    return rows


def _estimates(theirs: list[Score], ours: list[Score]) -> tuple[str, ...]:
    standing = standing_of("", "", theirs, ours)
    base = sum(own.failed.sum() for own in ours) / sum(len(own.failed) for own in ours)
    seen = sum(own.failed.sum() for own in theirs)
    rate = f"{standing.failures * base:.4f} ± {standing.error * base:.4f}"
    return f"{standing.shots:,}", f"{seen:,}", rate, f"{standing.microseconds / 1e3:,.0f}"


@click.command(help=__doc__)
@click.argument("cases", nargs=-1)
@click.option("--shots", default=10_000)
@click.option("--seconds", default=120.0, help="The most that each peer gets on each circuit; 0 for no peers.")
@click.option("--seed", default=0)
def main(cases: tuple[str, ...], shots: int, seconds: float, seed: int) -> None:
    for case in cases or ("0.003", "0.004", "0.005"):
        circuit = stim.Circuit.from_file(case) if case.endswith(".stim") else gross_memory(float(case))
        header = ("decoder", "bases read", "shots", "failures", "failure rate", "ms a shot")
        click.echo(f"{case}\n{aligned([header, *rows_for(circuit, shots, seconds, seed)])}\n")


if __name__ == "__main__":
    main()
