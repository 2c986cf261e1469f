"""The decoder that users hold for a circuit."""

import copy
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.decoding import Decoding
from toric_dist.api.engines import choose_model
from toric_dist.api.predictions import Predictions, joined, predictions_of
from toric_dist.api.stream import Stream
from toric_dist.circuits.decoder import Answers
from toric_dist.circuits.errors.source import CircuitLike, names_a_circuit
from toric_dist.circuits.errors.words import as_bytes
from toric_dist.storage.shots.arrays import as_array, packed_bits
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError
from toric_dist.support.schema import number

_MOST_STREAMED = 10_000_000  # shots
_FLOATS_AT_ONCE = 1 << 22


class CircuitDecoder:
    """Predicts a circuit's observable flips from its detection events, which are in stim's order.

    It pickles, and threads may share it: its kernels release the GIL.

    >>> import stim, toric_dist
    >>> circuit = stim.Circuit.generated(
    ...     "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.001
    ... )
    >>> events, flips = circuit.compile_detector_sampler(seed=1).sample(1000, separate_observables=True)
    >>> decoder = toric_dist.CircuitDecoder.load(circuit=circuit)
    >>> bool((decoder.decode_batch(events) == flips).mean() > 0.99)
    True
    """

    def __init__(self, decoding: Decoding) -> None:
        """Not public: use `load`."""
        self._decoding = decoding

    @classmethod
    def load(
        cls,
        model: CircuitLike | None = None,
        *,
        circuit: CircuitLike | None = None,
        search: int = 0,
        device: str = "cpu",
    ) -> "CircuitDecoder":
        """Open a model. One of `model` and `circuit` may be left out.

        Args:
            model: a run folder or a model file; by default the bundled model `circuit`. A circuit may stand here too.
            circuit: a path, a `stim.Circuit` or a `stim.DetectorErrorModel`; by default the model's own.
            search: the effort spent on finding more candidates.
            device: where the network runs: `cpu`, `cuda` or `auto`.
        """
        if circuit is None and names_a_circuit(model):
            model, circuit = None, model
        return cls(Decoding(choose_model(model, circuit), search, device))

    @property
    def num_detectors(self) -> int:
        return self._decoding.layout.width

    @property
    def num_observables(self) -> int:
        return self._decoding.layout.observables

    @property
    def history(self) -> dict[str, Any]:
        """The `settings` and `totals` of the run that trained the model."""
        return copy.deepcopy(self._decoding.choice.model.history)

    def decode(self, events: ArrayLike) -> Bits:
        """(detectors,) -> (observables,)."""
        array = as_array(events, self.num_detectors)
        if array.shape != (self.num_detectors,):
            raise InputError(f"the shape is {array.shape}; expected ({self.num_detectors},), or use decode_batch")
        return np.asarray(self.decode_batch(array[None])[0])

    def decode_batch(
        self, events: ArrayLike, *, bit_packed_shots: bool = False, bit_packed_predictions: bool = False
    ) -> Bits:
        """(shots, detectors) -> (shots, observables). Either may be bit-packed, as in PyMatching."""
        flips = as_bytes(self._answers(events, bit_packed_shots).flips, self.num_observables)
        return np.ascontiguousarray(flips) if bit_packed_predictions else unpacked(flips, self.num_observables)

    def decode_details(self, events: ArrayLike, *, bit_packed_shots: bool = False) -> Predictions:
        """The predicted `observables` and each shot's `confidence`, for post-selection."""
        return predictions_of(self._answers(events, bit_packed_shots), self.num_observables)

    def decode_measurements(self, measurements: ArrayLike, sweep_bits: ArrayLike | None = None) -> Predictions:
        """As `decode_details`, from raw results (shots, measurements) in the circuit's order.

        They are bits, or floats that give the chance that each result was 1. A float replaces that measurement's own
        flip probability, the p of `M(p)`. The flips are those of the results as rounded.
        """
        converter = self._decoding.converter
        converter.require_sweep(sweep_bits is not None, "sweep_bits")
        results = converter.measurements.as_rows(as_array(measurements))
        converter.measurements.require_no_events(results)
        sweep = None if sweep_bits is None else converter.packed_sweep(as_array(sweep_bits), len(results))
        step = max(1, min(self._decoding.shots_at_once, _FLOATS_AT_ONCE // converter.measurements.width))
        blocks = [
            self._decoding.of_measurements(
                results[own], None if sweep is None else sweep[own], counting_from(own.start)
            )
            for own in _slices(results, step)
        ]
        return predictions_of(joined(blocks), self.num_observables)

    def stream(self, shots: int = 1) -> Stream:
        """For that many shots in step: `push` their detectors as they come, and then `finish`.

        >>> import stim
        >>> circuit = stim.Circuit.generated(
        ...     "repetition_code:memory", distance=5, rounds=1000, before_round_data_depolarization=0.01
        ... )
        >>> events = circuit.compile_detector_sampler(seed=1).sample(2)
        >>> stream = CircuitDecoder.load(circuit).stream(shots=2)
        >>> for first in range(0, circuit.num_detectors, 300):
        ...     stream.push(events[:, first : first + 300])
        >>> stream.finish().observables.shape
        (2, 1)
        """
        return Stream(self._decoding, number("shots", shots, 1, _MOST_STREAMED, whole=True))

    def _answers(self, events: ArrayLike, is_packed: bool) -> Answers:
        layout = self._decoding.layout
        rows = as_array(events, 0 if is_packed else layout.width)
        rows = layout.as_packed_rows(rows) if is_packed else layout.as_rows(rows)
        blocks = []
        for own in _slices(rows, self._decoding.shots_at_once):
            where = counting_from(own.start)
            blocks.append(self._decoding.of_events(rows[own] if is_packed else packed_bits(rows[own], where), where))
        return joined(blocks)

    def __getstate__(self) -> bytes:
        """As one piece, since joblib would make large arrays read-only, and numba would compile anew for those."""
        return pickle.dumps(self._decoding)

    def __setstate__(self, state: bytes) -> None:
        self._decoding = pickle.loads(state)

    def __repr__(self) -> str:
        return f"<toric_dist.CircuitDecoder detectors={self.num_detectors} observables={self.num_observables}>"


def _slices(rows: Array, step: int) -> Iterator[slice]:
    """At least one."""
    return (slice(first, first + step) for first in range(0, max(1, len(rows)), step))
