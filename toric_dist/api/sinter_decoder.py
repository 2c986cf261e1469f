"""What sinter calls. Importing this needs sinter."""

import functools
import multiprocessing
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sinter
import stim

from toric_dist.api.choice import choose_model
from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import Predictions
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Bits


@dataclass
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int
    min_confidence: float = 0

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        choice = choose_model(self.model, dem)
        if choice.code_capacity and multiprocessing.parent_process():  # one of sinter's workers, which has one core
            from toric_dist.api.code_capacity import use_one_thread

            use_one_thread()
        search = max(self.search, bool(choice.toric_model and self.min_confidence))  # which gives it a confidence
        # sinter draws the shots from this very circuit.
        decoder = CircuitDecoder(Decoding(choice, int(search), "cpu", unchecked=True))
        return _Compiled(functools.partial(decoder.decode_details, bit_packed_shots=True), self.min_confidence)


@dataclass
class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    predict: Callable[[Bits], Predictions]
    min_confidence: float

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        flips, confidence = self.predict(bit_packed_detection_event_data)
        if not self.min_confidence:
            return packed(flips)
        # sinter discards a shot whose predictions have one byte more, if that is not zero. NaN is no confidence.
        return np.column_stack([packed(flips), ~(confidence >= self.min_confidence)])
