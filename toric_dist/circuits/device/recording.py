"""Recorded shots, read into bit-packed rows and checked against their circuit."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.device.truth import doubt_of_flips
from toric_dist.circuits.inputs.events import EventLayout, classes_of
from toric_dist.circuits.inputs.measurements import Converter, flags_layout
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.plausibility import expected_firing
from toric_dist.circuits.model.source import Source
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.packing import unpacked
from toric_dist.storage.shots.reader import read_file
from toric_dist.support.arrays import Bits, Flags, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_bytes

_SAMPLE = 4096
_RANDOM = 0.33  # a share of shots in which no working detector fires
_TOO_MANY = 0.2  # of the detectors; a few may be broken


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
    events, flips = _converted(files, source, problem) if files.measurements else _as_given(files, problem)
    flags = None
    if files.leaked:
        flags = read_file(Path(files.leaked), flags_layout(source)).shots
        _require_as_many(files.events or files.measurements, len(events), files.leaked, len(flags))
    if flips is None:
        return Recording(events, None, flags)
    if doubt := doubt_of_flips(events, flips, problem):
        raise InputError(f"{files.flips or files.events or files.measurements}: {doubt}")
    return Recording(events, classes_of(flips), flags)


def _as_given(files: RecordedFiles, problem: ErrorModel) -> tuple[Bits, Bits | None]:
    same_file = files.flips == files.events
    events, appended = read_file(Path(files.events), EventLayout(problem), appended=same_file)
    hint = "are they raw measurements (give those with --measurements), or from another circuit?"
    _require_plausible(events, problem, files.events, hint)
    if not files.flips or same_file:
        return events, appended if appended.any() or (same_file and appended.size) else None
    because = f"for a circuit of {problem.observables} observables"
    flips = read_file(Path(files.flips), ShotLayout(problem.observables, because, prefix="L")).shots
    _require_as_many(files.events, len(events), files.flips, len(flips))
    return events, flips


def _converted(files: RecordedFiles, source: Source, problem: ErrorModel) -> tuple[Bits, Bits]:
    converter = Converter(source, files.ran_without_feedback)
    converter.require_sweep(bool(files.sweep), "--sweep")
    measurements = read_file(Path(files.measurements), converter.measurements).shots
    sweep = None
    if files.sweep:
        sweep = read_file(Path(files.sweep), converter.sweep).shots
        _require_as_many(files.measurements, len(measurements), files.sweep, len(sweep))
    results = unpacked(measurements[:_SAMPLE], converter.measurements.width)
    if doubt := converter.doubt_of_feedback(results, sweep):
        raise InputError(f"{files.measurements}: {doubt}")
    events = np.empty((len(measurements), (problem.detectors + 7) // 8), np.uint8)
    flips = np.empty((len(measurements), (problem.observables + 7) // 8), np.uint8)
    layout = EventLayout(problem)
    for first in range(0, len(measurements), _SAMPLE):
        shots = slice(first, first + _SAMPLE)
        events[shots], flips[shots] = converter(measurements[shots], None if sweep is None else sweep[shots])
        layout.checked_packed(events[shots], counting_from(first))
    _require_plausible(events, problem, files.measurements, "are the sweep bits and the circuit theirs?")
    return events, flips


def _require_as_many(name: str, shots: int, other_name: str, others: int) -> None:
    if shots != others:
        raise InputError(f"{name} has {shots:,} shots, and {other_name} has {others:,}; they must be the same shots")


def _require_plausible(events: Bits, problem: ErrorModel, name: str, hint: str) -> None:
    if len(events) < 100:  # too few to tell
        return
    firing = Moments(events[:_SAMPLE] ^ as_bytes(problem.reference_events, problem.detectors), problem.detectors).firing
    random = (firing > _RANDOM) & (firing > 1.5 * expected_firing(problem.components))
    if random.mean() > _TOO_MANY:
        raise InputError(f"{name}: {random.sum():,} of the {len(random):,} detectors fire about half the time; {hint}")
