"""A file of shots, as batches and a function that decodes one. It is what `decode` runs, on any number of threads."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import predictions_of
from toric_dist.circuits.inputs.measurements import Converter, as_probabilities, without_losses
from toric_dist.circuits.inputs.priors import as_priors, changes_of
from toric_dist.storage.shots.batches import Batch, in_batches
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.packing import Packed, packed, unpacked
from toric_dist.storage.shots.reader import blaming, read_file, read_shots, read_values, warn_of_doubts
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

if TYPE_CHECKING:
    from toric_dist.api.matrix_decoder import MatrixDecoding

_TYPICAL = 64  # shots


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
    solver: str = ""
    """Which it is, and why."""


class PriorsFile(NamedTuple):
    """One row a shot."""

    rows: Any
    name: str

    @classmethod
    def checked(cls, rows: Any, name: str, errors: int) -> "PriorsFile":
        with blaming(name):
            return cls(as_priors(rows, rows.shape[0] if rows.ndim == 2 else 1, errors), name)

    def as_default(self) -> tuple[Any, "PriorsFile | None"]:
        """Priors for the decoder itself, and what is then left for the shots. A single row serves every shot."""
        if not isinstance(self.rows, np.ndarray) or not len(self.rows):
            raise InputError(f"{self.name} does not give every error a prior: add --p P for the others")
        with blaming(self.name):
            changes_of(self.rows, slice(_TYPICAL), counting_from(0))
        return self.rows[:_TYPICAL].mean(axis=0), self if len(self.rows) > 1 else None

    def beside(self, blocks: Iterator[Bits], name: str) -> Iterator[Bits]:
        """These blocks of shots, of which there must be as many."""
        shots, rows = 0, self.rows.shape[0]
        for block in blocks:
            if (shots := shots + len(block)) > rows:
                raise InputError(f"{name}: shot {rows} has no priors, since {self.name} has only {rows:,} rows")
            yield block
        if shots < rows:
            raise InputError(
                f"{name} has {shots:,} shots, and {self.name} has {rows:,} rows; they must be the same shots"
            )


def _batches(file: ShotFile, priors: PriorsFile | None, layout: ShotLayout, most: int) -> Iterator[Batch]:
    return in_batches(priors.beside(file.blocks(layout), file.name) if priors else file.blocks(layout), most)


class _FlagsFile:
    def __init__(self, path: Path | None, file: ShotFile, layout: ShotLayout, decoding: Decoding) -> None:
        """Reads them all. A file of shots that can be read twice is counted too, so as to refuse it at once."""
        self._rows = None if path is None else read_file(path, decoding.flags_layout).shots
        self._width = 0 if path is None else decoding.flags_layout.width
        self._names = file.name, path
        if self._rows is not None and Path(file.name).is_file():
            with Path(file.name).open("rb") as again, blaming(file.name):
                blocks = read_values(again, file.kind, layout, appended=file.appended)
                shots = sum(len(rows.rows if isinstance(rows, Packed) else rows) for rows, _ in blocks)
            self._require(shots)

    def beside(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        shots = 0
        for batch in batches:
            shots = batch.shots.stop
            if self._rows is None or shots <= len(self._rows):
                yield batch
        self._require(shots)

    def of(self, batch: Batch) -> Bits | None:
        return None if self._rows is None else unpacked(self._rows[batch.shots], self._width)

    def _require(self, shots: int) -> None:
        if self._rows is not None and shots != len(self._rows):
            name, path = self._names
            raise InputError(
                f"{name} has {shots:,} shots, and {path} has {len(self._rows):,}; they must be the same shots"
            )


def on_events(file: ShotFile, priors: PriorsFile | None, leaked: Path | None, decoding: Decoding) -> Work:
    flags = _FlagsFile(leaked, file, decoding.layout, decoding)
    observables = decoding.layout.observables
    rows, name = priors or (None, "")

    def decode(batch: Batch) -> Decoded:
        where = counting_from(batch.first)
        with blaming(name):
            shots = decoding.shots(batch.rows, rows, batch.shots, where)
        with blaming(file.name):
            return Decoded(*predictions_of(decoding.decode(shots, where, flags.of(batch)), observables))

    batches = _batches(file, priors, decoding.layout, decoding.shots_at_once(rows, has_flags=bool(leaked)))
    return Work(flags.beside(batches), decode, observables, solver=decoding.description)


def on_checks(file: ShotFile, priors: PriorsFile | None, decoding: "MatrixDecoding", *, with_confidence: bool) -> Work:
    rows, name = priors or (None, "")

    def decode(batch: Batch) -> Decoded:
        where = counting_from(batch.first)
        with blaming(name):
            shots = decoding.shots(batch.rows, rows, batch.shots, where)
        with blaming(file.name):
            return Decoded(*decoding.decode(shots, where, with_confidence=with_confidence))

    batches = _batches(file, priors, decoding.layout, decoding.shots_at_once(rows))
    return Work(batches, decode, decoding.errors, "M", decoding.pipeline.description)


def on_measurements(
    file: ShotFile, sweep_path: Path | None, leaked: Path | None, decoding: Decoding, *, ran_without_feedback: bool
) -> Work:
    converter = decoding.converter_for(ran_without_feedback)
    flags = _FlagsFile(leaked, file, converter.measurements, decoding)
    converter.require_sweep(sweep_path is not None, "--sweep")
    sweep = None if sweep_path is None else read_file(sweep_path, converter.sweep).shots
    observables = decoding.layout.observables

    def decode(batch: Batch) -> Decoded:
        own = None if sweep is None else sweep[batch.shots]
        with blaming(file.name):
            result = decoding.of_measurements(converter, batch.rows, own, counting_from(batch.first), flags.of(batch))
        return Decoded(*predictions_of(result, observables))

    batches = in_batches(_results(file, sweep, decoding, converter), decoding.measured_shots_at_once)
    return Work(flags.beside(batches), decode, observables, solver=decoding.description)


def _results(file: ShotFile, sweep: Bits | None, decoding: Decoding, converter: Converter) -> Iterator[Array]:
    """Blocks of bits or of probabilities, as many as `sweep` has rows."""
    layout = converter.measurements
    shots = 0
    with blaming(file.name):
        for rows, where in read_values(file.stream, file.kind, layout):
            rows = unpacked(*rows) if isinstance(rows, Packed) else rows
            known = without_losses(rows)[0]
            known = as_probabilities(known, where) if known.dtype.kind == "f" else layout.checked(known, where)
            shots += len(rows)
            if sweep is None or shots <= len(sweep):
                if shots == len(rows):
                    _warn_of_doubts(known, None if sweep is None else sweep[:shots], decoding, converter, file.name)
                yield rows
        if sweep is not None and shots != len(sweep):
            raise InputError(f"it has {shots:,} shots, and --sweep has {len(sweep):,}; they must be the same shots")


def _warn_of_doubts(results: Array, sweep: Bits | None, decoding: Decoding, converter: Converter, name: str) -> None:
    bits = packed(results > 0.5)
    warn_of_doubts(bits, converter.measurements, name)
    events = converter(bits, sweep)[0]
    if doubt := converter.doubt_of_feedback(results, sweep):
        say(f"warning: {name}: {doubt}")
    elif decoding.layout.doubt(np.asarray(unpacked(events, decoding.layout.width))):
        say(f"warning: {name}: its detection events do not fit the circuit; check --circuit and --sweep")
