"""toric-dist as a sinter decoder."""

import multiprocessing
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from toric_dist.storage.run_folder import bundled_for
from toric_dist.support.arrays import Array
from toric_dist.support.errors import missing_extra
from toric_dist.toric.decoder.recognition import Experiment, recognise

try:
    import sinter
    import stim
except ImportError:
    raise missing_extra("sinter_decoders", "sinter") from None

_EFFORTS = (1, 4, 16, 64)


def sinter_decoders(model: str | os.PathLike[str] | None = None, *, search: int = 0) -> dict[str, sinter.Decoder]:
    """Custom decoders for sinter: `toric-dist`, and `toric-dist-search-K` for K = 1, 4, 16 and 64.

    Args:
        model: as in `Decoder.load`; by default the bundled model that suits each circuit's noise.
        search: the effort of the decoder named `toric-dist`.

    >>> list(sinter_decoders())[:2]
    ['toric-dist', 'toric-dist-search-1']
    """
    efforts = {"toric-dist": search, **{f"toric-dist-search-{effort}": effort for effort in _EFFORTS}}
    return {name: _Decoder(model, effort) for name, effort in efforts.items()}


@dataclass
class _Decoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _Compiled(self, recognise(dem))


class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, choice: _Decoder, experiment: Experiment) -> None:
        import torch

        from toric_dist.toric.decoder.decoder import Decoder

        if multiprocessing.parent_process():  # one of sinter's workers, which has one core
            torch.set_num_threads(1)
        d, p, noise, self._detectors = experiment
        told: dict[str, Any] = {"p": p, "noise": noise} if choice.search else {}
        self._decoder = Decoder.load(choice.model or bundled_for(noise), d, search=choice.search, **told)

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Array) -> Array:
        events = np.unpackbits(bit_packed_detection_event_data, axis=1, count=len(self._detectors), bitorder="little")
        return np.packbits(self._decoder.predict_observables(events[:, self._detectors]), axis=1, bitorder="little")
