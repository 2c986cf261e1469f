"""Fit the two numbers of the inference of leakage and loss, and judge them on codes that the fit has not seen.

The temper has the fewest failures where the rates are known. The doubt is the least at which flags that stand only for
lost results do no harm, since more gives up gains where they stand for leakage or loss.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple
from unittest import mock

import click
import numpy as np
import stim
import tomli_w

from toric_dist.api.choice import choose_model
from toric_dist.api.leakage import leaky_decoder
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.device.lost_atoms import LossSimulator
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model import leakage
from toric_dist.circuits.model.leakage import Inference, Leakage
from toric_dist.storage.shots.packing import packed
from toric_dist.support import atomic
from toric_dist.support.arrays import Array
from toric_dist.support.columns import aligned
from toric_dist.support.words import as_words

_TEMPERS = 0.3, 0.45, 0.6, 0.8, 1.0
_DOUBTS = 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0
_LEAKS, _LOSES = Leakage((0.002,), 0.3, unread=0), Leakage((0.002,), 0, 0.99, 1e-4, is_loss=True, unread=0)
_UNREAD = 0.01  # of the results


class Device(NamedTuple):
    ratio: Callable[[Leakage], float]
    """Of the failures of a decoder that has the flags and assumes these rates, over those of one that has neither."""
    rates: Leakage | None
    """None where only results are lost."""


def _surface(code: str, d: int, rounds: int, p: float) -> stim.Circuit:
    noises = ("after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability")
    return stim.Circuit.generated(f"surface_code:{code}", distance=d, rounds=rounds, **dict.fromkeys(noises, p))


def devices_of(circuit: stim.Circuit, shots: int) -> Iterator[Device]:
    rng, choice = np.random.default_rng(0), choose_model(None, circuit)
    pipeline = choice.pipeline(0, "cpu")
    results = circuit.compile_sampler(seed=0).sample(5 * shots)
    flags = rng.random(results.shape) < _UNREAD
    converter = circuit.compile_m2d_converter()
    events, flips = converter.convert(measurements=packed(results & ~flags), separate_observables=True, bit_packed=True)
    for rates, drawn in (
        (_LEAKS, LeakySimulator(_LEAKS.places_in(circuit), _LEAKS, choice.error_model)(shots, rng)[:3]),
        (_LOSES, LossSimulator(circuit, _LOSES.places_in(circuit), _LOSES)(shots, rng)[:3]),
        (None, (events, as_words(flips), flags)),
    ):
        given = Shots.plain(as_words(drawn[0]))._replace(with_confidence=False)
        blind = (pipeline(given).flips != drawn[1]).any(axis=1).sum()

        def ratio(
            assumed: Leakage, given: Shots = given, drawn: tuple[Array, ...] = drawn, blind: int = blind
        ) -> float:
            decoder = leaky_decoder(pipeline, choice.error_model, assumed.places_in(circuit), assumed, None)
            return float((decoder(given, drawn[2]).flips != drawn[1]).any(axis=1).sum() / blind)

        yield Device(ratio, rates)


def ratios_under(numbers: Inference, devices: list[Device], *, is_known: bool) -> list[float]:
    with mock.patch.object(leakage, "FILE", mock.Mock(read_text=lambda: tomli_w.dumps(numbers._asdict()))):
        leakage.fitted_inference.cache_clear()
        return [device.ratio((is_known and device.rates) or Leakage()) for device in devices]


@click.command(help=__doc__)
@click.option("--shots", default=6000)
def main(shots: int) -> None:
    fitted = (
        _surface("unrotated_memory_x", 3, 6, 0.004),
        toric_memory(4, 4, 0.003, "circuit"),
        colour_memory(3, 5, 0.001),
    )
    devices = [device for circuit in fitted for device in devices_of(circuit, shots)]
    known, unread = ([device for device in devices if bool(device.rates) == wanted] for wanted in (True, False))
    temper = min(_TEMPERS, key=lambda own: np.log(ratios_under(Inference(own, 1), known, is_known=True)).sum())
    harmless = (own for own in _DOUBTS if max(ratios_under(Inference(temper, own), unread, is_known=False)) <= 1)
    numbers = Inference(temper, next(harmless, _DOUBTS[-1]))
    atomic.write_bytes(leakage.FILE, f"# Written by fits/inference.py.\n{tomli_w.dumps(numbers._asdict())}".encode())

    rows: list[tuple[str, ...]] = [(str(numbers), "leakage", "loss", "lost results", "leakage, known", "loss, known")]
    for name, circuit in {
        "surface, d=5": _surface("rotated_memory_z", 5, 5, 0.005),
        "colour, d=5": colour_memory(5, 3, 0.002),
        "bicycle, 36 qubits": bicycle_memory(36, 3, 0.002),
    }.items():
        own = list(devices_of(circuit, shots))
        ratios = ratios_under(numbers, own, is_known=False) + ratios_under(numbers, own[:2], is_known=True)
        rows.append((name, *(f"{ratio:.2f}" for ratio in ratios)))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
