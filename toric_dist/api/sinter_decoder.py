"""What sinter calls. Importing this needs sinter."""

import multiprocessing
import os
import time
from dataclasses import dataclass

import numpy as np
import sinter
import stim

from toric_dist.api.choice import choose_model
from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.api.decoding import Decoding
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Bits, Flags
from toric_dist.support.gaps import as_custom_counts, gaps_of


@dataclass
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    model: str | os.PathLike[str] | None
    search: int
    min_confidence: float = 0

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        decoder = _decoder(self.model, dem, self.search, with_confidence=bool(self.min_confidence))
        return _Compiled(decoder, self.min_confidence)


@dataclass
class GapSampler(sinter.Sampler):  # type: ignore[misc]
    """Counts the shots by their gaps, as custom counts."""

    model: str | os.PathLike[str] | None
    search: int

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _Counting(task, _decoder(self.model, task.detector_error_model, self.search, with_confidence=True))


def _decoder(
    model: str | os.PathLike[str] | None, dem: stim.DetectorErrorModel, search: int, *, with_confidence: bool
) -> CircuitDecoder:
    choice = choose_model(model, dem)
    if choice.code_capacity and multiprocessing.parent_process():  # one of sinter's workers, which has one core
        from toric_dist.api.code_capacity import use_one_thread

        use_one_thread()
    search = max(search, int(bool(choice.toric_model) and with_confidence))  # which gives it a confidence
    # sinter draws the shots from this very circuit.
    return CircuitDecoder(Decoding(choice, search, "cpu", unchecked=True))


class _Counting(sinter.CompiledSampler):  # type: ignore[misc]
    def __init__(self, task: sinter.Task, decoder: CircuitDecoder) -> None:
        self._task, self._decoder = task, decoder
        self._sampler = task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        started, task = time.monotonic(), self._task
        events, truth = self._sampler.sample(suggested_shots, bit_packed=True, separate_observables=True)
        is_kept = _avoid(events, task.postselection_mask)
        flips, confidence = self._decoder.decode_details(events[is_kept], bit_packed_shots=True)
        mistakes = packed(flips) ^ truth[is_kept]
        is_kept = _avoid(mistakes, task.postselected_observables_mask)
        is_wrong = mistakes[is_kept].any(axis=1)
        return sinter.AnonTaskStats(
            shots=suggested_shots,
            errors=int(is_wrong.sum()),
            discards=suggested_shots - len(is_wrong),
            seconds=time.monotonic() - started,
            custom_counts=as_custom_counts(gaps_of(1 - confidence[is_kept], is_wrong)),
        )


def _avoid(rows: Bits, mask: Bits | None) -> Flags:
    return np.ones(len(rows), bool) if mask is None else np.asarray(~(rows & mask).any(axis=1))


@dataclass
class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    decoder: CircuitDecoder
    min_confidence: float

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        events = bit_packed_detection_event_data
        if not self.min_confidence:
            return self.decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        flips, confidence = self.decoder.decode_details(events, bit_packed_shots=True)
        # sinter discards a shot whose predictions have one byte more, if that is not zero. NaN is no confidence.
        return np.column_stack([packed(flips), ~(confidence >= self.min_confidence)])
