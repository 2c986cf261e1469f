"""The decoder that users hold for a circuit."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import stim
from numpy.typing import ArrayLike

from toric_dist.api.blocks import slices
from toric_dist.api.choice import choose_model
from toric_dist.api.decoding import Decoding
from toric_dist.api.leakage import as_flags
from toric_dist.api.pickling import PickledWhole
from toric_dist.api.predictions import Predictions, predictions_of
from toric_dist.api.stream import Stream
from toric_dist.circuits.inputs.placed_priors import Place
from toric_dist.circuits.inputs.priors import as_priors
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.source import CircuitLike, names_a_circuit, require_unrollable
from toric_dist.circuits.solvers.solution import in_sequence
from toric_dist.storage.shots.arrays import as_array, packed_bits
from toric_dist.storage.shots.batches import Batch, examined, require_plausible
from toric_dist.storage.shots.layout import Where, counting_from
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.schema import number
from toric_dist.support.words import as_bytes

if TYPE_CHECKING:
    from toric_dist.api.adaptive import AdaptiveDecoding

_MOST_STREAMED = 10_000_000  # shots
T = TypeVar("T")


class CircuitDecoder(PickledWhole):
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

    _decoding: Decoding
    _adaptive: "AdaptiveDecoding | None" = None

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
        unchecked: bool = False,
    ) -> "CircuitDecoder":
        """Open a model. One of `model` and `circuit` may be left out.

        Args:
            model: a run folder or a model file; by default the bundled model `circuit`. A circuit may stand here too.
            circuit: a path, a `stim.Circuit` or a `stim.DetectorErrorModel`; by default the model's own.
            search: the effort spent on finding more candidates.
            device: where the network runs: `cpu`, `cuda` or `auto`.
            unchecked: decode even a batch whose shots are plainly another circuit's, or whose flags are not theirs.
        """
        if circuit is None and names_a_circuit(model):
            model, circuit = None, model
        return cls(Decoding(choose_model(model, circuit), search, device, unchecked=unchecked))

    @property
    def num_detectors(self) -> int:
        return self._decoding.layout.width

    @property
    def num_observables(self) -> int:
        return self._decoding.layout.observables

    @property
    def num_errors(self) -> int:
        return self._decoding.errors

    @property
    def error_model(self) -> stim.DetectorErrorModel:
        """What is decoded, with no loops. The order of its errors numbers them, in priors and in corrections."""
        require_unrollable(self._decoding.choice.error_model)
        return self._decoding.choice.error_model.flattened()

    @property
    def history(self) -> dict[str, Any]:
        """The `settings` and `totals` of the run that trained the model."""
        return copy.deepcopy(self._decoding.choice.model.history)

    def decode(self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None) -> Bits:
        """(detectors,) -> (observables,)."""
        array = as_array(events, self.num_detectors)
        if array.shape != (self.num_detectors,):
            raise InputError(f"the shape is {array.shape}; expected ({self.num_detectors},), or use decode_batch")
        return np.asarray(self.decode_batch(array[None], priors, leaked)[0])

    def decode_batch(
        self,
        events: ArrayLike,
        priors: Any = None,
        leaked: ArrayLike | None = None,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> Bits:
        """(shots, detectors) -> (shots, observables). Either may be bit-packed, as in PyMatching.

        `priors` is (shots, errors), in the order of `error_model`. A dense array replaces every probability, and a
        scipy.sparse one those that it stores. An erasure is 0.5. `leaked` is (shots, measurements), true where one
        looked leaked or lost.
        """
        blocks = self._in_blocks(self._decoding.decode, events, priors, leaked, bit_packed_shots, with_confidence=False)
        flips = as_bytes(in_sequence(blocks).flips, self.num_observables)
        return np.ascontiguousarray(flips) if bit_packed_predictions else unpacked(flips, self.num_observables)

    def decode_details(
        self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None, *, bit_packed_shots: bool = False
    ) -> Predictions:
        """The predicted `observables` and each shot's `confidence`, for post-selection."""
        result = in_sequence(self._in_blocks(self._decoding.decode, events, priors, leaked, bit_packed_shots))
        return predictions_of(result, self.num_observables)

    def decode_to_errors(
        self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None, *, bit_packed_shots: bool = False
    ) -> Bits:
        """(shots, errors): errors of `error_model` that explain every detector, and flip what `decode_batch` predicts.

        >>> model = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.2) D1")
        >>> decoder = CircuitDecoder.load(model)
        >>> decoder.decode_to_errors([[1, 0]]).tolist(), decoder.decode_to_errors([[1, 0]], [[0.1, 0.5, 0.5]]).tolist()
        ([[1, 0, 0]], [[0, 1, 1]])
        """
        blocks = self._in_blocks(self._decoding.corrections, events, priors, leaked, bit_packed_shots, in_full=True)
        return np.concatenate(blocks)

    def flip_probabilities(
        self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None, *, bit_packed_shots: bool = False
    ) -> Floats:
        """(shots, observables): the probability that each observable was flipped."""
        blocks = self._in_blocks(self._decoding.decode, events, priors, leaked, bit_packed_shots, in_full=True)
        return in_sequence(blocks).flip_probabilities

    def decode_measurements(
        self,
        measurements: ArrayLike,
        sweep_bits: ArrayLike | None = None,
        leaked: ArrayLike | None = None,
        *,
        ran_without_feedback: bool = False,
    ) -> Predictions:
        """As `decode_details`, from raw results (shots, measurements) in the circuit's order.

        They are bits, or floats that give the probability that each result was 1. A float replaces that measurement's
        readout noise, whether that is `M(p)` or an `X_ERROR` just before it. The flips are those of the results as
        rounded. A result of 2 means that the qubit was leaked or lost, and counts as 0.
        With `ran_without_feedback`, the device did not apply the
        Paulis that the circuit controls by results, as in `stim m2d`.
        """
        converter = self._decoding.converter_for(ran_without_feedback)
        converter.require_sweep(sweep_bits is not None, "sweep_bits")
        results = converter.measurements.as_rows(as_array(measurements))
        sweep = None if sweep_bits is None else converter.packed_sweep(as_array(sweep_bits), len(results))
        flags = None if leaked is None else as_flags(leaked, self._decoding.flags_layout, len(results))
        raised = None if flags is None else packed(flags)
        require_plausible(
            results,
            lambda batch: self._decoding.doubt_of_measurements(
                converter, batch.rows, batch.of(sweep), batch.of(raised)
            ),
        )
        blocks = [
            self._decoding.of_measurements(
                converter,
                results[own],
                None if sweep is None else sweep[own],
                counting_from(own.start),
                None if flags is None else flags[own],
            )
            for own in slices(len(results), self._decoding.measured_shots_at_once)
        ]
        return predictions_of(in_sequence(blocks), self.num_observables)

    def priors_at(self, places: Sequence[Place], probabilities: Any) -> Any:
        """Sparse `priors`, for further noise that strikes at these places of the circuit.

        A place is a Pauli and a tick, such as `("X3*Z5", 12)`, which strikes just after the twelfth `TICK`; or the
        number of a measurement, whose result is flipped. `probabilities` is (shots, places), dense or sparse.

        >>> circuit = stim.Circuit("TICK\\nX_ERROR(0.1) 0\\nX_ERROR(0.01) 1\\nM 0 1")
        >>> circuit += stim.Circuit("DETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
        >>> decoder = CircuitDecoder.load(circuit)
        >>> decoder.decode_batch([[1], [1]], decoder.priors_at([("X1", 1)], [[0], [0.5]])).tolist()
        [[0], [1]]
        """
        return self._decoding.priors_at(places)(probabilities)

    def stream(self, shots: int = 1, *, adapt: bool = False) -> Stream:
        """For that many shots in step: `push` their detectors as they come, and then `finish`.

        With `adapt`, the priors follow the device, without labels. What the decoder learns carries over to its later
        streams that adapt, and to nothing else.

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
        shots = number("shots", shots, 1, _MOST_STREAMED, whole=True)
        if not adapt:
            return Stream(self._decoding, shots)
        from toric_dist.api.adaptive import AdaptiveDecoding, AdaptiveStream

        self._adaptive = self._adaptive or AdaptiveDecoding(self._decoding)
        return AdaptiveStream(self._adaptive, shots)

    def _in_blocks(
        self,
        decode: Callable[[Shots, Where, Bits | None], T],
        events: ArrayLike,
        priors: Any,
        leaked: ArrayLike | None,
        is_packed: bool,
        *,
        in_full: bool = False,
        with_confidence: bool = True,
    ) -> list[T]:
        decoding, layout = self._decoding, self._decoding.layout
        rows = as_array(events, 0 if is_packed else layout.width)
        rows = layout.as_packed_rows(rows) if is_packed else layout.as_rows(rows)
        priors = None if priors is None else as_priors(priors, len(rows), self.num_errors)
        flags = None if leaked is None else as_flags(leaked, decoding.flags_layout, len(rows))
        step = decoding.shots_at_once(priors, in_full=in_full, has_flags=flags is not None)
        batches = (
            Batch(own.start, rows[own] if is_packed else packed_bits(rows[own], counting_from(own.start)))
            for own in slices(len(rows), step)
        )

        def doubt_of(batch: Batch) -> str | None:
            raised = None if flags is None else packed(flags[batch.shots])
            return decoding.doubt(batch.rows, raised, has_own_priors=priors is not None)

        blocks = []
        for batch in examined(batches, doubt_of):
            where = counting_from(batch.first)
            shots = decoding.shots(batch.rows, priors, batch.shots, where)
            blocks.append(
                decode(shots._replace(in_full=in_full, with_confidence=with_confidence), where, batch.of(flags))
            )
        return blocks

    def __repr__(self) -> str:
        sizes = f"detectors={self.num_detectors} observables={self.num_observables}"
        return f"<toric_dist.CircuitDecoder {sizes}: {self._decoding.description}>"
