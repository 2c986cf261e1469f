"""The check of shots: how many it takes to refuse the wrong ones, and whether it ever refuses honest ones."""

import functools
from collections.abc import Callable, Iterator

import click
import numpy as np
import stim

from toric_dist.api.choice import choose_model
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress
from toric_dist.toric.decoder.syndromes import SyndromeLayout
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise

Draw = Callable[[int, np.random.Generator], Bits]
COUNTS = [2**power for power in range(5, 16)]
NOISES = (
    *("after_clifford_depolarization", "before_round_data_depolarization"),
    *("before_measure_flip_probability", "after_reset_flip_probability"),
)


def surface(d: int, p: float, basis: str = "z", rounds: int = 0) -> stim.Circuit:
    noise = dict.fromkeys(NOISES, p)
    return stim.Circuit.generated(f"surface_code:rotated_memory_{basis}", distance=d, rounds=rounds or d, **noise)


def shots_of(circuit: stim.Circuit, count: int, rng: np.random.Generator) -> Bits:
    return np.asarray(circuit.compile_detector_sampler(seed=int(rng.integers(2**63))).sample(count, bit_packed=True))


def syndromes(d: int, p: float, count: int, rng: np.random.Generator, noise: str = "depolarizing") -> Bits:
    lattice = lattice_of(d)
    return lattice.syndromes(Noise.named(noise).sample(rng, np.full(count, p), lattice.n))


def wrong_for_a_memory(d: int, p: float) -> dict[str, Draw]:
    own, width = surface(d, p), surface(d, p).num_detectors
    return {
        "the other basis": functools.partial(shots_of, surface(d, p, "x")),
        "twice the rounds": lambda n, rng: shots_of(surface(d, p, rounds=2 * d), n // 2, rng).reshape(n, -1),
        "big-endian": lambda n, rng: np.packbits(unpacked(shots_of(own, n, rng), width), axis=1),
        "shuffled": lambda n, rng: packed(unpacked(shots_of(own, n, rng), width)[:, rng.permutation(width)]),
    }


def wrong_for_a_torus(d: int, p: float) -> dict[str, Draw]:
    def shuffled(count: int, rng: np.random.Generator) -> Bits:
        return packed(syndromes(d, p, count, rng).reshape(count, 2, -1)[..., rng.permutation(d * d)].reshape(count, -1))

    return {
        "plaquettes first": lambda n, rng: packed(np.roll(syndromes(d, p, n, rng), d * d, axis=1)),
        "shuffled": shuffled,
    }


def wrong_cases() -> Iterator[tuple[str, ShotLayout, dict[str, Draw]]]:
    for d, p in ((3, 0.003), (5, 0.001), (5, 0.005), (9, 0.001)):
        yield f"surface, d={d}, p={p}", choose_model(None, surface(d, p)).layout, wrong_for_a_memory(d, p)
    for d, p in ((5, 0.05), (9, 0.1), (9, 0.15)):
        yield f"toric, d={d}, p={p}", SyndromeLayout(d), wrong_for_a_torus(d, p)


def device_like(circuit: stim.Circuit, rng: np.random.Generator) -> stim.DetectorErrorModel:
    """All errors up to five times as likely or as rare, and each off by a further factor of about three."""
    scale = np.exp(rng.uniform(-np.log(5), np.log(5)))
    device = stim.DetectorErrorModel()
    for item in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if item.type == "error":
            probability = min(0.4, item.args_copy()[0] * scale * rng.lognormal(-0.5, 1))
            item = stim.DemInstruction("error", [probability], item.targets_copy())
        device.append(item)
    return device


@click.group()
def main() -> None:
    """The check of shots."""


@main.command()
@click.option("--trials", default=10)
def wrong(trials: int) -> None:
    """The fewest shots, of the powers of two, from which every trial is refused."""
    rng, rows = np.random.default_rng(0), [("code", "the shots are", "refused from")]
    for name, layout, kinds in wrong_cases():
        for kind, draw in kinds.items():
            enough = (count for count in COUNTS if all(layout.doubt(draw(count, rng)) for _ in range(trials)))
            rows.append((name, kind, str(next(enough, "never"))))
    click.echo(aligned(rows))


@main.command()
@click.option("--devices", default=100, help="For each circuit. Each gives ten batches of 32 to 32,768 shots.")
@click.option("--seed", default=7)
def honest(devices: int, seed: int) -> None:
    """Counts false alarms on devices whose errors are their circuit's, at other rates."""
    rng = np.random.default_rng(seed)
    circuits = [surface(3, 0.003), surface(5, 0.001), surface(5, 0.008), colour_memory(5, 3, 0.001)]
    circuits.append(bicycle_memory(18, 3, 0.002))
    refused = batches = 0
    with Progress("honest", devices * len(circuits), "devices") as progress:
        for circuit in circuits:
            layout = choose_model(None, circuit).layout
            for _ in range(devices):
                sampler = device_like(circuit, rng).compile_sampler(seed=int(rng.integers(2**63)))
                doubts = [layout.doubt(sampler.sample(count, bit_packed=True)[0]) for count in rng.choice(COUNTS, 10)]
                d, noise = int(rng.integers(3, 10)), str(rng.choice(["depolarizing", "bit-flip", "biased:0.9"]))
                bits = syndromes(d, rng.uniform(0.001, 0.5), rng.choice(COUNTS[:-2]), rng, noise)
                doubts.append(SyndromeLayout(d).doubt(packed(bits)))
                refused, batches = refused + sum(map(bool, doubts)), batches + len(doubts)
                progress.advance(1)
    click.echo(f"refused {refused:,} of {batches:,} honest batches")


if __name__ == "__main__":
    main()
