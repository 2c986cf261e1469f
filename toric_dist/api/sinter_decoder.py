"""What sinter calls. Importing this needs sinter."""

import multiprocessing
import os
from collections.abc import Callable
from dataclasses import dataclass

import sinter
import stim

from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.circuits.errors.words import as_bytes
from toric_dist.storage.model_file import kind_of
from toric_dist.storage.run_folder import find_model
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.recognition import Experiment, recognise


@dataclass
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        if experiment := self._code_capacity(dem):
            from toric_dist.api.code_capacity import CodeCapacityEngine, use_one_thread

            if multiprocessing.parent_process():  # one of sinter's workers, which has one core
                use_one_thread()
            engine = CodeCapacityEngine(experiment, self.model, self.search, "cpu")
            return _Compiled(lambda events: as_bytes(engine(events).flips, dem.num_observables))
        decoder = CircuitDecoder.load(self.model, circuit=dem, search=self.search)
        return _Compiled(
            lambda events: decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        )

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
    predict: Callable[[Bits], Bits]

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        return self.predict(bit_packed_detection_event_data)
