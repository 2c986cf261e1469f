"""The decoder that users hold for a circuit."""

import copy
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.engines import Choice, Engine, choose_model
from toric_dist.circuits.errors.source import CircuitLike
from toric_dist.circuits.events import EventLayout, flips_of, packed, unpacked
from toric_dist.storage.shots.arrays import as_array
from toric_dist.storage.shots.layout import counting_from
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.errors import InputError

_BITS_AT_ONCE = 1 << 22


class Predictions(NamedTuple):
    observables: Bits
    """(shots, observables): the predicted flips."""
    confidence: Floats
    """(shots,): the chance that all of a shot's predictions are right."""


class CircuitDecoder:
    """Predicts a circuit's observable flips from its detection events, which are in stim's order.

    >>> import stim, toric_dist
    >>> circuit = stim.Circuit.generated(
    ...     "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.001
    ... )
    >>> events, flips = circuit.compile_detector_sampler(seed=1).sample(1000, separate_observables=True)
    >>> decoder = toric_dist.CircuitDecoder.load(circuit=circuit)
    >>> bool((decoder.decode_batch(events) == flips).mean() > 0.99)
    True
    """

    def __init__(self, choice: Choice, engine: Engine) -> None:
        """Not public: use `load`."""
        self._problem = choice.problem
        self._history = choice.model.history
        self._engine = engine
        self._layout = EventLayout(choice.problem)

    @classmethod
    def load(
        cls,
        model: str | os.PathLike[str] | None = None,
        *,
        circuit: CircuitLike | None = None,
        search: int = 0,
        device: str = "cpu",
    ) -> "CircuitDecoder":
        """Open a model. One of `model` and `circuit` may be left out.

        Args:
            model: a run folder or a model file; by default the bundled model `circuit`.
            circuit: a path, a `stim.Circuit` or a `stim.DetectorErrorModel`; by default the model's own.
            search: the effort spent on finding more candidates.
            device: where the network runs: `cpu`, `cuda` or `auto`.
        """
        choice = choose_model(model, circuit)
        choice.problem.warn_if_poorly_matched()
        return cls(choice, choice.engine(search, device))

    @property
    def num_detectors(self) -> int:
        return self._problem.detectors

    @property
    def num_observables(self) -> int:
        return self._problem.observables

    @property
    def history(self) -> dict[str, Any]:
        """The `settings` and `totals` of the run that trained the model."""
        return copy.deepcopy(self._history)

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
        flips = self.decode_details(events, bit_packed_shots=bit_packed_shots).observables
        return packed(flips) if bit_packed_predictions else flips

    def decode_details(self, events: ArrayLike, *, bit_packed_shots: bool = False) -> Predictions:
        """The predicted `observables` and each shot's `confidence`, for post-selection."""
        rows = as_array(events, 0 if bit_packed_shots else self.num_detectors)
        rows = self._as_packed(rows) if bit_packed_shots else self._layout.as_rows(rows)
        classes = np.zeros(len(rows), np.uint64)
        confidence = np.zeros(len(rows))
        step = max(16, _BITS_AT_ONCE // self.num_detectors)
        for first in range(0, len(rows), step):
            shots = slice(first, first + step)
            bits = unpacked(rows[shots], self.num_detectors) if bit_packed_shots else rows[shots]
            classes[shots], confidence[shots] = self._engine(packed(self._layout.checked(bits, counting_from(first))))
        return Predictions(flips_of(classes, self.num_observables), confidence)

    def _as_packed(self, rows: Array) -> Bits:
        size = (self.num_detectors + 7) // 8
        if rows.dtype != np.uint8 or rows.shape[1:] != (size,):
            raise InputError(
                f"bit-packed shots must be uint8 of shape (shots, {size}), not {rows.dtype} of {rows.shape}"
            )
        if self.num_detectors % 8 and (rows[:, -1] >> self.num_detectors % 8).any():
            raise InputError(f"the shots have bits set beyond the circuit's {self.num_detectors} detectors")
        return rows

    def __repr__(self) -> str:
        return f"<toric_dist.CircuitDecoder detectors={self.num_detectors} observables={self.num_observables}>"
