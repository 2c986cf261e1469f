"""Recorded shots, read into bit-packed rows and checked against their circuit."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.truth import doubt_of_flips
from toric_dist.circuits.inputs.events import EventLayout, classes_of
from toric_dist.circuits.inputs.flags import FlagLayout
from toric_dist.circuits.inputs.measurements import Converter
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import Source
from toric_dist.storage.shots.batches import Batch, refuse_for, require_plausible
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.reader import blaming, read_file
from toric_dist.support.arrays import Bits, Flags, Indices
from toric_dist.support.errors import InputError

_SAMPLE = 4096


class Recording(NamedTuple):
    events: Bits
    """(shots, bytes)."""
    classes: Indices | None
    """(shots,), if the observables were recorded."""
    flags: Bits | None = None
    """(shots, bytes), if leaked measurements were."""

    def take(self, shots: Flags) -> "Recording":
        classes = None if self.classes is None else self.classes[shots]
        return Recording(self.events[shots], classes, None if self.flags is None else self.flags[shots])


def read_recording(files: RecordedFiles, source: Source, problem: ErrorModel) -> Recording:
    events, flips = read_events(files, source, EventLayout(problem))
    name = files.events or files.measurements
    flags = None
    if files.leaked:
        flagging = FlagLayout(source)
        flags = raised = read_file(Path(files.leaked), flagging).shots
        _require_as_many(name, len(events), files.leaked, len(flags))
        _examine(files, files.leaked, events, lambda batch: flagging.doubt_beside(raised[batch.shots], batch.rows))
    if flips is not None and not files.unchecked:
        with blaming(files.flips or name):
            refuse_for(doubt_of_flips(events, flips, problem))
    return Recording(events, None if flips is None else classes_of(flips), flags)


def read_events(files: RecordedFiles, source: Source, layout: EventLayout) -> tuple[Bits, Bits | None]:
    """Also returns any flips."""
    events, flips = _converted(files, source, layout) if files.measurements else _as_given(files, layout)
    _examine(files, files.events or files.measurements, events, lambda batch: layout.doubt(batch.rows))
    return events, flips


def _examine(files: RecordedFiles, name: str, rows: Bits, doubt_of: Callable[[Batch], str | None]) -> None:
    if not files.unchecked:
        with blaming(name):
            require_plausible(rows, doubt_of)


def _as_given(files: RecordedFiles, layout: EventLayout) -> tuple[Bits, Bits | None]:
    same_file = files.flips == files.events
    events, appended = read_file(Path(files.events), layout, appended=same_file)
    if not files.flips or same_file:
        return events, appended if appended.any() or (same_file and appended.size) else None
    because = f"for a circuit of {layout.observables} observables"
    flips = read_file(Path(files.flips), ShotLayout(layout.observables, because, prefix="L")).shots
    _require_as_many(files.events, len(events), files.flips, len(flips))
    return events, flips


def _converted(files: RecordedFiles, source: Source, layout: EventLayout) -> tuple[Bits, Bits]:
    converter = Converter(source, files.ran_without_feedback)
    converter.require_sweep(bool(files.sweep), "--sweep")
    measurements = read_file(Path(files.measurements), converter.measurements).shots
    sweep = None
    if files.sweep:
        sweep = read_file(Path(files.sweep), converter.sweep).shots
        _require_as_many(files.measurements, len(measurements), files.sweep, len(sweep))
    _examine(files, files.measurements, measurements, lambda batch: converter.doubt(batch.rows, batch.of(sweep)))
    events = np.empty((len(measurements), (layout.width + 7) // 8), np.uint8)
    flips = np.empty((len(measurements), (layout.observables + 7) // 8), np.uint8)
    for first in range(0, len(measurements), _SAMPLE):
        shots = slice(first, first + _SAMPLE)
        events[shots], flips[shots] = converter(measurements[shots], None if sweep is None else sweep[shots])
        layout.checked_packed(events[shots], counting_from(first))
    return events, flips


def _require_as_many(name: str, shots: int, other_name: str, others: int) -> None:
    if shots != others:
        raise InputError(f"{name} has {shots:,} shots, and {other_name} has {others:,}; they must be the same shots")
