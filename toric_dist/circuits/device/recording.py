"""Recorded shots, read into bit-packed rows and checked against their circuit."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.moments import Moments, chance_of, rate_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.source import Source
from toric_dist.circuits.events import EventLayout, classes_of, packed
from toric_dist.storage.shots.formats import format_of
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.reader import Block, read_blocks
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.errors import InputError

_SAMPLE = 4096
_RANDOM = 0.33  # a share of shots in which no working detector fires
_TOO_MANY = 0.2  # of the detectors; a few may be broken


class Recording(NamedTuple):
    events: Bits
    """(shots, bytes)."""
    classes: Indices | None
    """(shots,), if the observables were recorded."""


def read_recording(files: RecordedFiles, source: Source, problem: Problem) -> Recording:
    if files.measurements:
        recording = _converted(files, source, problem)
        _require_plausible(recording.events, problem, files.measurements, "are the sweep bits and the circuit theirs?")
        return recording
    hint = "are they raw measurements (give those with --measurements), or from another circuit?"
    same_file = files.flips == files.events
    events, appended = _read(files.events, EventLayout(problem), appended=same_file)
    _require_plausible(events, problem, files.events, hint)
    if not files.flips or same_file:
        return Recording(events, classes_of(appended) if appended.any() or (same_file and appended.size) else None)
    because = f"for a circuit of {problem.observables} observables"
    flips, _ = _read(files.flips, ShotLayout(problem.observables, because, prefix="L"))
    _require_as_many(files.events, len(events), files.flips, len(flips))
    return Recording(events, classes_of(flips))


def expected_firing(problem: Problem) -> Floats:
    """(detectors,): the share of shots in which each fires, under the model."""
    model = problem.edges
    rates = np.zeros(len(model.ends) + 1)  # the last takes the padding
    np.add.at(rates, model.parts, rate_of(model.chances)[:, None])
    of_nodes = np.bincount(model.ends.ravel(), np.repeat(rates[:-1], 2), model.detectors + 1)
    return chance_of(of_nodes[:-1].astype(float))


def _converted(files: RecordedFiles, source: Source, problem: Problem) -> Recording:
    if not isinstance(source, stim.Circuit):
        raise InputError("converting raw measurements takes the stim circuit, and not its error model: add --circuit")
    count = source.num_measurements
    measurements, _ = _read(files.measurements, ShotLayout(count, f"for a circuit of {count} measurements", prefix="M"))
    sweep = None
    if files.sweep:
        if not (count := source.num_sweep_bits):
            raise InputError("the circuit has no sweep bits: leave out --sweep")
        sweep, _ = _read(files.sweep, ShotLayout(count, f"for a circuit of {count} sweep bits", prefix="M"))
        _require_as_many(files.measurements, len(measurements), files.sweep, len(sweep))
    elif source.num_sweep_bits:
        raise InputError(f"the circuit has {source.num_sweep_bits} sweep bits: give each shot's with --sweep")
    converter = source.compile_m2d_converter()
    events = np.empty((len(measurements), (problem.detectors + 7) // 8), np.uint8)
    classes = np.empty(len(measurements), np.uint64)
    for first in range(0, len(measurements), _SAMPLE):
        shots = slice(first, first + _SAMPLE)
        events[shots], flips = converter.convert(
            measurements=measurements[shots],
            sweep_bits=None if sweep is None else sweep[shots],
            separate_observables=True,
            bit_packed=True,
        )
        classes[shots] = classes_of(flips)
        problem.require_explicable(events[shots], counting_from(first))
    return Recording(events, classes)


def _read(name: str, layout: ShotLayout, *, appended: bool = False) -> tuple[Bits, Bits]:
    """The shots and any appended observables, both bit-packed."""
    bits = bytearray()
    flips = bytearray()
    shots = 0
    for block in _blocks(Path(name).expanduser(), layout, appended):
        bits += packed(block.bits).tobytes()
        flips += packed(block.flips).tobytes()
        shots += len(block.bits)
    if not shots:
        raise InputError(f"{name} holds no shots")
    return np.frombuffer(bits, np.uint8).reshape(shots, -1), np.frombuffer(flips, np.uint8).reshape(
        shots, len(flips) // shots
    )


def _blocks(path: Path, layout: ShotLayout, appended: bool) -> Iterator[Block]:
    try:
        with path.open("rb") as stream:
            yield from read_blocks(stream, format_of(path), layout, str(path), appended=appended)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _require_as_many(name: str, shots: int, other_name: str, others: int) -> None:
    if shots != others:
        raise InputError(f"{name} has {shots:,} shots, and {other_name} has {others:,}; they must be the same shots")


def _require_plausible(events: Bits, problem: Problem, name: str, hint: str) -> None:
    if len(events) < 100:  # too few to tell
        return
    firing = Moments(events[:_SAMPLE] ^ problem.usual_events, problem.detectors).firing
    random = (firing > _RANDOM) & (firing > 1.5 * expected_firing(problem))
    if random.mean() > _TOO_MANY:
        raise InputError(f"{name}: {random.sum():,} of the {len(random):,} detectors fire about half the time; {hint}")
