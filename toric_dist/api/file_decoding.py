"""A file of shots, as batches and a function that decodes one. It is what `decode` runs, on any number of threads."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from toric_dist.api.decoding import Decoding
from toric_dist.api.predictions import predictions_of
from toric_dist.circuits.inputs.measurements import Converter, as_probabilities, without_losses
from toric_dist.circuits.inputs.priors import as_priors, changes_of
from toric_dist.storage.shots.batches import Batch, examined, in_batches
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.packing import Packed, unpacked
from toric_dist.storage.shots.reader import blaming, read_file, read_shots, read_values
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from toric_dist.api.matrix_decoder import MatrixDecoding

_NOMINAL_PRIOR = 0.05


class ShotFile(NamedTuple):
    stream: io.BufferedReader
    kind: str
    name: str
    appended: bool

    def blocks(self, layout: ShotLayout) -> Iterator[Bits]:
        return read_shots(self.stream, self.kind, layout, self.name, appended=self.appended)

    def examined(self, batches: Iterator[Batch], doubt_of: Callable[[Batch], str | None]) -> Iterator[Batch]:
        return examined(batches, lambda batch: (doubt := doubt_of(batch)) and f"{self.name}: {doubt}")

    def may_have(self, width: int) -> bool:
        """Whether its first shots can be read at this width. A pipe, which cannot be read twice, may have any."""
        if not self.stream.seekable():
            return True
        start = self.stream.tell()
        try:
            with contextlib.redirect_stderr(None), os.fdopen(os.dup(self.stream.fileno()), "rb") as again:
                again.seek(start)
                next(read_values(again, self.kind, ShotLayout(width, "")), None)
        except InputError:
            return False
        finally:
            os.lseek(self.stream.fileno(), start, os.SEEK_SET)
        return True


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
        """Priors for the decoder itself, and what is then left for the shots. A single row serves every shot.

        Otherwise every shot replaces them all, and they must not follow some shots, which would then change the others.
        """
        if not isinstance(self.rows, np.ndarray) or not len(self.rows):
            raise InputError(f"{self.name} does not give every error a prior: add --p P for the others")
        with blaming(self.name):
            changes_of(self.rows, slice(1), counting_from(0))
        return (self.rows[0], None) if len(self.rows) == 1 else (_NOMINAL_PRIOR, self)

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
        self.rows = None if path is None else read_file(path, decoding.flags_layout).shots
        self._width = 0 if path is None else decoding.flags_layout.width
        self._names = file.name, path
        if self.rows is not None and Path(file.name).is_file():
            with Path(file.name).open("rb") as again, blaming(file.name):
                blocks = read_values(again, file.kind, layout, appended=file.appended)
                shots = sum(len(rows.rows if isinstance(rows, Packed) else rows) for rows, _ in blocks)
            self._require(shots)

    def beside(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        shots = 0
        for batch in batches:
            shots = batch.shots.stop
            if self.rows is None or shots <= len(self.rows):
                yield batch
        self._require(shots)

    def of(self, batch: Batch) -> Bits | None:
        return None if self.rows is None else unpacked(self.rows[batch.shots], self._width)

    def _require(self, shots: int) -> None:
        if self.rows is not None and shots != len(self.rows):
            name, path = self._names
            raise InputError(
                f"{name} has {shots:,} shots, and {path} has {len(self.rows):,}; they must be the same shots"
            )


def on_events(
    file: ShotFile, priors: PriorsFile | None, leaked: Path | None, decoding: Decoding, *, with_confidence: bool
) -> Work:
    flags = _FlagsFile(leaked, file, decoding.layout, decoding)
    observables = decoding.layout.observables
    rows, name = priors or (None, "")

    def decode(batch: Batch) -> Decoded:
        where = counting_from(batch.first)
        with blaming(name):
            shots = decoding.shots(batch.rows, rows, batch.shots, where)._replace(with_confidence=with_confidence)
        with blaming(file.name):
            return Decoded(*predictions_of(decoding.decode(shots, where, flags.of(batch)), observables))

    batches = _batches(file, priors, decoding.layout, decoding.shots_at_once(rows, has_flags=bool(leaked)))
    batches = file.examined(
        flags.beside(batches),
        lambda batch: decoding.doubt(batch.rows, batch.of(flags.rows), has_own_priors=bool(priors)),
    )
    return Work(batches, decode, observables, solver=decoding.description)


def on_drifting_events(file: ShotFile, decoding: Decoding, *, with_confidence: bool) -> Work:
    """For one thread, since each batch needs those before it."""
    from toric_dist.api.adaptive import AdaptiveDecoding

    adaptive, observables = AdaptiveDecoding(decoding, with_confidence=with_confidence), decoding.layout.observables

    def decode(batch: Batch) -> Decoded:
        with blaming(file.name):
            return Decoded(*predictions_of(adaptive.decode(batch.rows, batch.first), observables))

    def batches() -> Iterator[Batch]:
        given = in_batches(file.blocks(decoding.layout), adaptive.step, adaptive.step)
        yield from file.examined(given, lambda batch: decoding.doubt(batch.rows, None, adapts=True))
        adaptive.report(is_last=True)

    return Work(batches(), decode, observables, solver=f"{decoding.description}; its priors follow the device")


def on_checks(file: ShotFile, priors: PriorsFile | None, decoding: "MatrixDecoding", *, with_confidence: bool) -> Work:
    rows, name = priors or (None, "")

    def decode(batch: Batch) -> Decoded:
        where = counting_from(batch.first)
        with blaming(name):
            shots = decoding.shots(batch.rows, rows, batch.shots, where)
        with blaming(file.name):
            return Decoded(*decoding.decode(shots, where, with_confidence=with_confidence))

    batches = _batches(file, priors, decoding.layout, decoding.shots_at_once(rows))
    return Work(file.examined(batches, decoding.doubt), decode, decoding.errors, "M", decoding.pipeline.description)


def on_measurements(
    file: ShotFile, sweep_path: Path | None, leaked: Path | None, decoding: Decoding, *, ran_without_feedback: bool
) -> Work:
    converter = decoding.converter_for(ran_without_feedback)
    flags = _FlagsFile(leaked, file, converter.measurements, decoding)
    converter.require_sweep(sweep_path is not None, "--sweep")
    sweep = None if sweep_path is None else read_file(sweep_path, converter.sweep).shots
    observables = decoding.layout.observables

    def decode(batch: Batch) -> Decoded:
        with blaming(file.name):
            result = decoding.of_measurements(
                converter, batch.rows, batch.of(sweep), counting_from(batch.first), flags.of(batch)
            )
        return Decoded(*predictions_of(result, observables))

    def doubt_of(batch: Batch) -> str | None:
        return decoding.doubt_of_measurements(converter, batch.rows, batch.of(sweep), batch.of(flags.rows))

    batches = flags.beside(in_batches(_results(file, sweep, converter), decoding.measured_shots_at_once))
    return Work(file.examined(batches, doubt_of), decode, observables, solver=decoding.description)


def _results(file: ShotFile, sweep: Bits | None, converter: Converter) -> Iterator[Array]:
    """Blocks of bits or of probabilities, as many as `sweep` has rows."""
    layout = converter.measurements
    shots = 0
    with blaming(file.name):
        for rows, where in read_values(file.stream, file.kind, layout):
            rows = unpacked(*rows) if isinstance(rows, Packed) else rows
            known = without_losses(rows)[0]
            _ = as_probabilities(known, where) if known.dtype.kind == "f" else layout.checked(known, where)
            shots += len(rows)
            if sweep is None or shots <= len(sweep):
                yield rows
        if sweep is not None and shots != len(sweep):
            raise InputError(f"it has {shots:,} shots, and --sweep has {len(sweep):,}; they must be the same shots")
