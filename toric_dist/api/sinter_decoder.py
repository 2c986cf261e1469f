"""What sinter calls. Importing this needs sinter."""

import multiprocessing
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sinter
import stim

from toric_dist.circuits.events import packed, unpacked
from toric_dist.storage.model_file import kind_of
from toric_dist.storage.run_folder import bundled_for, find_model
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.toric.decoder.recognition import Experiment, recognise


@dataclass
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        import torch

        if multiprocessing.parent_process():  # one of sinter's workers, which has one core
            torch.set_num_threads(1)
        kind = None if self.model is None else kind_of(find_model(self.model))
        if kind == "circuit":
            return self._for_any_circuit(dem)
        try:
            experiment = recognise(dem)
        except InputError:
            if kind == "toric":
                raise
            return self._for_any_circuit(dem)
        return self._for_code_capacity(experiment)

    def _for_any_circuit(self, dem: stim.DetectorErrorModel) -> "_Compiled":
        from toric_dist.api.circuit_decoder import CircuitDecoder

        decoder = CircuitDecoder.load(self.model, circuit=dem, search=self.search)
        return _Compiled(lambda events: decoder.decode_batch(events, bit_packed_shots=True))

    def _for_code_capacity(self, experiment: Experiment) -> "_Compiled":
        from toric_dist.toric.decoder.decoder import Decoder

        d, p, noise, detectors = experiment
        told: dict[str, Any] = {"p": p, "noise": noise} if self.search else {}
        decoder = Decoder.load(self.model or bundled_for(noise), d, search=self.search, **told)
        return _Compiled(lambda events: decoder.predict_observables(unpacked(events, len(detectors))[:, detectors]))


@dataclass
class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    predict: Callable[[Bits], Bits]

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        return packed(self.predict(bit_packed_detection_event_data))
