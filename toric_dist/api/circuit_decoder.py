"""The decoder that users hold for a circuit."""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.api.engines import Choice, Engine, choose_model
from toric_dist.circuits.errors.source import CircuitLike, names_a_circuit
from toric_dist.circuits.errors.words import as_bytes
from toric_dist.circuits.events import EventLayout, packed, unpacked
from toric_dist.circuits.values.confidence import confidence_of
from toric_dist.storage.shots.arrays import as_array, as_bits
from toric_dist.storage.shots.layout import counting_from
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.errors import InputError

_BITS_AT_ONCE = 1 << 23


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
        self._history = choice.model.history
        self._engine = engine
        self._layout = EventLayout(choice.problem)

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
        choice = choose_model(model, circuit)
        return cls(choice, choice.engine(search, device))

    @property
    def num_detectors(self) -> int:
        return self._layout.width

    @property
    def num_observables(self) -> int:
        return self._layout.observables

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
        flips, _ = self._decoded(events, bit_packed_shots)
        return flips if bit_packed_predictions else unpacked(flips, self.num_observables)

    def decode_details(self, events: ArrayLike, *, bit_packed_shots: bool = False) -> Predictions:
        """The predicted `observables` and each shot's `confidence`, for post-selection."""
        flips, doubts = self._decoded(events, bit_packed_shots)
        return Predictions(unpacked(flips, self.num_observables), confidence_of(doubts))

    def _decoded(self, events: ArrayLike, is_packed: bool) -> tuple[Bits, Floats]:
        """Bit-packed flips, and doubts."""
        layout = self._layout
        rows = as_array(events, 0 if is_packed else layout.width)
        rows = layout.as_packed_rows(rows) if is_packed else layout.as_rows(rows)
        flips = np.zeros((len(rows), (layout.observables + 7) // 8), np.uint8)
        doubts = np.zeros(len(rows))
        step = max(32, _BITS_AT_ONCE // max(256, layout.width))
        for first in range(0, len(rows), step):
            shots = slice(first, first + step)
            where = counting_from(first)
            block = rows[shots] if is_packed else packed(as_bits(rows[shots], where))
            layout.require_explicable(block, where)
            answers = self._engine(block)
            flips[shots] = as_bytes(answers.flips, layout.observables)
            doubts[shots] = answers.doubts
        return flips, doubts

    def __repr__(self) -> str:
        return f"<toric_dist.CircuitDecoder detectors={self.num_detectors} observables={self.num_observables}>"
