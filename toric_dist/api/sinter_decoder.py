"""What sinter calls. Importing this needs sinter."""

import functools
import multiprocessing
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sinter
import stim

from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.api.predictions import Predictions, predictions_of
from toric_dist.storage.model_file import kind_of
from toric_dist.storage.run_folder import find_model
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.recognition import Experiment, recognise


@dataclass
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int
    min_confidence: float = 0

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        if experiment := self._code_capacity(dem):
            from toric_dist.api.code_capacity import CodeCapacityEngine, use_one_thread

            if multiprocessing.parent_process():  # one of sinter's workers, which has one core
                use_one_thread()
            # Only its search gives a confidence.
            engine = CodeCapacityEngine(experiment, self.model, max(self.search, int(self.min_confidence > 0)), "cpu")
            return _Compiled(lambda events: predictions_of(engine(events), dem.num_observables), self.min_confidence)
        decoder = CircuitDecoder.load(self.model, circuit=dem, search=self.search)
        return _Compiled(functools.partial(decoder.decode_details, bit_packed_shots=True), self.min_confidence)

    def _code_capacity(self, dem: stim.DetectorErrorModel) -> Experiment | None:
        kind = None if self.model is None else kind_of(find_model(self.model))
        try:
            return None if kind == "circuit" else recognise(dem)
        except InputError:
            if kind == "toric":
                raise
            return None


@dataclass
class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    predict: Callable[[Bits], Predictions]
    min_confidence: float

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        flips, confidence = self.predict(bit_packed_detection_event_data)
        if not self.min_confidence:
            return packed(flips)
        # sinter discards a shot whose predictions have one byte more, if that is not zero.
        return np.column_stack([packed(flips), confidence < self.min_confidence])
