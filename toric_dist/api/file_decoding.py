"""A file of shots, as batches and a function that decodes one. It is what `decode` runs, on any number of threads."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import predictions_of
from toric_dist.circuits.readout.conversion import as_chances
from toric_dist.storage.shots.batches import Batch, in_batches
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.packing import Packed, packed, unpacked
from toric_dist.storage.shots.reader import blaming, read_file, read_shots, read_values, warn_of_doubts
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_FLOATS_AT_ONCE = 1 << 22


class ShotFile(NamedTuple):
    stream: io.BufferedReader
    kind: str
    name: str
    appended: bool

    def blocks(self, layout: ShotLayout) -> Iterator[Bits]:
        return read_shots(self.stream, self.kind, layout, self.name, appended=self.appended)


class Decoded(NamedTuple):
    bits: Bits
    confidence: Floats | None
    fallbacks: int = 0


class Work(NamedTuple):
    batches: Iterator[Batch]
    decode: Callable[[Batch], Decoded]
    width: int
    """Of the bits that come out."""
    prefix: str = "L"


def on_events(file: ShotFile, decoding: Decoding) -> Work:
    observables = decoding.layout.observables

    def decode(batch: Batch) -> Decoded:
        with blaming(file.name):
            return Decoded(*predictions_of(decoding.of_events(batch.rows, counting_from(batch.first)), observables))

    return Work(in_batches(file.blocks(decoding.layout), decoding.shots_at_once), decode, observables)


def on_measurements(file: ShotFile, sweep_path: Path | None, decoding: Decoding) -> Work:
    converter = decoding.converter
    converter.require_sweep(sweep_path is not None, "--sweep")
    sweep = None if sweep_path is None else read_file(sweep_path, converter.sweep).shots
    observables = decoding.layout.observables

    def decode(batch: Batch) -> Decoded:
        own = None if sweep is None else sweep[batch.first : batch.first + len(batch.rows)]
        with blaming(file.name):
            answers = decoding.of_measurements(batch.rows, own, counting_from(batch.first))
        return Decoded(*predictions_of(answers, observables))

    most = max(1, min(decoding.shots_at_once, _FLOATS_AT_ONCE // converter.measurements.width))
    return Work(in_batches(_results(file, sweep, decoding), most), decode, observables)


def _results(file: ShotFile, sweep: Bits | None, decoding: Decoding) -> Iterator[Array]:
    """Blocks of bits or of chances, as many as `sweep` has rows."""
    layout = decoding.converter.measurements
    shots = 0
    with blaming(file.name):
        for rows, where in read_values(file.stream, file.kind, layout):
            rows = unpacked(*rows) if isinstance(rows, Packed) else rows
            rows = as_chances(rows, where) if rows.dtype.kind == "f" else layout.checked(rows, where)
            shots += len(rows)
            if sweep is None or shots <= len(sweep):
                if shots == len(rows):
                    _warn_of_doubts(packed(rows > 0.5), sweep, decoding, file.name)
                yield rows
        if sweep is not None and shots != len(sweep):
            raise InputError(f"it has {shots:,} shots, and --sweep has {len(sweep):,}; they must be the same shots")


def _warn_of_doubts(results: Bits, sweep: Bits | None, decoding: Decoding, name: str) -> None:
    warn_of_doubts(results, decoding.converter.measurements, name)
    events = decoding.converter(results, None if sweep is None else sweep[: len(results)])[0]
    if decoding.layout.doubt(np.asarray(unpacked(events, decoding.layout.width))):
        say(f"warning: {name}: its detection events do not fit the circuit; check --circuit and --sweep")
