"""From a device's measurements to detection events, by stim's converter."""

import functools
from typing import Any

import numpy as np
import stim

from toric_dist.circuits.inputs.leakage.inference import MISSING
from toric_dist.circuits.inputs.uses import has_feedback, ideal_results
from toric_dist.circuits.model.source import Source
from toric_dist.storage.shots.arrays import packed_bits
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.storage.shots.plausibility import SIGNIFICANT, is_a_sample
from toric_dist.support.arrays import Array, Bits, Flags, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.words import ones_in

_LONGEST_SIMULATED = 1_000_000  # measurements
_FEWEST_SHOTS = 100
_COMPARED = 4096  # shots
_AS_EVENTS = "these look like detection events, which go to decode_batch, or to --in"


class Converter:
    def __init__(self, source: Source, ran_without_feedback: bool = False) -> None:
        """`ran_without_feedback`: the device skipped the Paulis that results control, as in `stim m2d`."""
        if not isinstance(source, stim.Circuit):
            raise InputError("converting raw measurements takes the stim circuit, not its error model: add --circuit")
        self.circuit = source
        self._ran_without_feedback = ran_without_feedback
        self.measurements = MeasurementLayout(source)
        count = source.num_sweep_bits
        self.sweep = ShotLayout(count, f"for a circuit of {count} sweep bits", prefix="M")

    def require_sweep(self, is_given: bool, name: str) -> None:
        """`name` is what gives the sweep bits."""
        if is_given and not self.sweep.width:
            raise InputError(f"the circuit has no sweep bits: leave out {name}")
        if self.sweep.width and not is_given:
            raise InputError(f"the circuit has {self.sweep.width} sweep bits: give each shot's with {name}")

    def packed_sweep(self, sweep: Array, shots: int) -> Bits:
        rows = self.sweep.as_rows(sweep)
        if len(rows) != shots:
            raise InputError(f"there are {shots:,} shots of measurements, and {len(rows):,} of sweep bits")
        return packed_bits(rows, "the sweep bits of shot {}".format)

    def __call__(self, measurements: Bits, sweep: Bits | None) -> tuple[Bits, Bits]:
        """All bit-packed: the detection events, and the observables' flips."""
        events, flips = self._compiled.convert(
            measurements=measurements, sweep_bits=sweep, separate_observables=True, bit_packed=True
        )
        return events, flips

    def doubt(self, results: Bits, sweep: Bits | None) -> str | None:
        """Of bit-packed results: that they are events, or that the other reading of the feedback is clearly calmer."""
        if (doubt := self.measurements.doubt(results)) or not self._has_feedback:
            return doubt
        shots = results[:_COMPARED], None if sweep is None else sweep[:_COMPARED]
        own, other = (ones_in(converter(*shots)[0]) for converter in (self, self.other_reading))
        calmer, livelier = int((other < own).sum()), int((other > own).sum())
        if calmer - livelier <= SIGNIFICANT * (calmer + livelier) ** 0.5:
            return None
        verdict, advice = ("to have", "leave out") if self._ran_without_feedback else ("not to have", "add")
        return (
            f"the device seems {verdict} applied the circuit's feedback; {advice} --ran-without-feedback, "
            "which is ran_without_feedback=True in Python"
        )

    @functools.cached_property
    def _has_feedback(self) -> bool:
        return has_feedback(self.circuit)

    @functools.cached_property
    def other_reading(self) -> "Converter":
        """With the feedback if this one is without, and the reverse."""
        return Converter(self.circuit, not self._ran_without_feedback)

    @functools.cached_property
    def _compiled(self) -> Any:
        as_run = self.circuit.with_inlined_feedback() if self._ran_without_feedback else self.circuit
        return as_run.compile_m2d_converter()

    def __reduce__(self) -> tuple[Any, ...]:
        return Converter, (self.circuit, self._ran_without_feedback)


class MeasurementLayout(ShotLayout):
    def __init__(self, circuit: stim.Circuit) -> None:
        count = circuit.num_measurements
        super().__init__(count, f"for a circuit of {count} measurements", prefix="M")
        self.advice = ". Detection events go to --in or --recorded"
        self._circuit = circuit

    def _hint(self, array: Array) -> str:
        detectors = self._circuit.num_detectors
        is_events = array.shape[1:] in ((detectors,), (detectors + self._circuit.num_observables,))
        return f"; {_AS_EVENTS}" if is_events else super()._hint(array)

    def doubt(self, rows: Bits) -> str | None:
        """Many of a circuit's results are coin tosses, where a detector seldom fires."""
        if len(rows) < _FEWEST_SHOTS or self.width > _LONGEST_SIMULATED or not (tossed := self._tossed).any():
            return None
        bits = unpacked(rows[:_COMPARED], self.width)
        is_calm = bits[:, tossed].mean() < 0.25 and is_a_sample(rows[:_COMPARED], bits.mean(axis=0))
        return f"results that should be random are nearly all 0; {_AS_EVENTS}" if is_calm else None

    @functools.cached_property
    def _tossed(self) -> Array:
        results = ideal_results(self._circuit)
        return np.asarray(results.any(axis=0) & ~results.all(axis=0))


def without_losses(results: Array) -> tuple[Array, Flags]:
    """A result of 2 means that the qubit was leaked or lost. It becomes a 0, and a flag that says so.

    In a shot of probabilities, it becomes one that says nothing, and no flag.
    """
    is_lost = np.zeros((len(results), 0), bool) if results.dtype == np.bool_ else results == MISSING
    if not is_lost.any():
        return results, is_lost[:, :0]
    is_soft = ~np.isin(results, (0, 1, MISSING)).all(axis=1, keepdims=True) & (results.dtype.kind == "f")
    return np.where(is_lost, 0.5 * is_soft, results).astype(results.dtype), is_lost & ~is_soft


def as_probabilities(rows: Array, where: Where) -> Floats:
    """(shots, measurements) of floats, checked."""
    if not (rows.min(initial=0) >= 0 and rows.max(initial=0) <= 1):
        shot, measurement = np.argwhere(~((rows >= 0) & (rows <= 1)))[0]
        value = rows[shot, measurement]
        cause = "for a result that is unknown, give 0.5"
        if not np.isnan(value):
            cause = "these look like voltages or log odds, and a float must be the chance that the result was 1"
        raise InputError(f"{where(shot)}: measurement {measurement} is {value:g}, not from 0 to 1; {cause}")
    return rows


def rounded(probabilities: Floats) -> tuple[Bits, Floats]:
    """The likelier results, bit-packed; and the probability that each is wrong."""
    return packed(probabilities > 0.5), np.minimum(probabilities, 1 - probabilities).astype(np.float32, copy=False)
