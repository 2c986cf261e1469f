"""A point whose shots were recorded from a device."""

import dataclasses
import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.fingerprints import overlaps
from toric_dist.circuits.device.recording import read_recording
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.evaluation.circuit_points import CircuitPoint
from toric_dist.storage.shots.batches import refuse_for, require_plausible
from toric_dist.storage.shots.reader import blaming
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class RecordedPoint(CircuitPoint):
    files: RecordedFiles
    sampler = ""

    @property
    def has_flags(self) -> bool:
        return bool(self.files.leaked)

    @property
    def count(self) -> int:
        return len(recording_of(self).classes)

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for array in recording_of(self):
            digest.update(np.ascontiguousarray(array).data)
        # The seed has no say in recorded shots, so rows under another must not count as more of them.
        return {**super().identity, "recorded": digest.hexdigest()[:16], "seed": None}

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        return recording_of(self).take(slice(start, stop))


def recorded_point(points: list[CircuitPoint], files: RecordedFiles) -> RecordedPoint:
    if len(points) > 1:
        raise InputError("recorded shots belong to one circuit: give one circuit, or one d and one p")
    stated: dict[str, Any] = {field.name: getattr(points[0], field.name) for field in dataclasses.fields(CircuitPoint)}
    name = Path(files.events or files.measurements).name
    stated |= {"noise": name, "folder": ""}
    point = RecordedPoint(**stated, files=files)
    choice, rng = point.choice, np.random.default_rng(0)
    events = recording_of(point).events[:, : (choice.plan.detectors + 7) // 8]
    known, fitted = choice.model.history.get("recorded"), choice.model.leakage and choice.model.leakage.fitted
    device = fitted or choice.model.error_model
    if known and not files.unchecked and overlaps(known, events, lambda shots: sample(device, shots, rng).events):
        refuse_for(f"{name}: the model was trained on some of these shots, which would flatter it; evaluate on others")
    if not files.unchecked:
        with blaming(name):
            require_plausible(events, lambda batch: choice.doubt_of_its_fit(batch.rows))
    return point


@functools.lru_cache(1)
def recording_of(point: RecordedPoint) -> Sample:
    choice = point.choice
    source = choice.circuit if point.files.measurements or point.files.leaked else choice.source
    events, classes, flags = read_recording(point.files, source, choice.problem)
    if classes is None:
        raise InputError("to count failures, eval needs the observables' true flips: add --recorded-obs")
    return Sample(events if flags is None else np.hstack([events, flags]), classes)
