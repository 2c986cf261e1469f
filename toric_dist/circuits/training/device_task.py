"""Learning a device: fit its error model, learn from shots simulated from that, then from the recorded ones."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.circuits.decoder import ShotDecoder
from toric_dist.circuits.device import fingerprints
from toric_dist.circuits.device.files import file_digests
from toric_dist.circuits.device.models import MIN_SHOTS, fit_device, prior_of
from toric_dist.circuits.device.recording import Recording, read_recording
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.source import digest_of
from toric_dist.circuits.values.model_file import load_circuit_model
from toric_dist.circuits.training.network import PieceNetwork, network_of
from toric_dist.circuits.sampling import Shots
from toric_dist.circuits.training.probe import FixedShots
from toric_dist.circuits.training.task import INPUTS, OneCircuit, affordable
from toric_dist.storage.run_folder import find_model
from toric_dist.support import atomic
from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say
from toric_dist.support.versions import require_readable
from toric_dist.training.network import Network, seeded

FITTED_FILE = "fitted.dem"
PICTURE_FILE = "device.png"
VERSION = 1
_MOST_HELD_BACK = 10_000


class RecordedDevice(OneCircuit):
    """The run folder keeps the recorded shots, which all processes map, and so hold only once between them."""

    def check(self) -> None:
        if not self._stored:
            self._read()
            return
        known = self._manifest["files"]
        if changed := [name for name, digest in self._digests().items() if known.get(name, digest) != digest]:
            raise InputError(f"cannot resume: {changed[0]} has changed since the run began; train into a new folder")

    def prepare(self) -> None:
        if self._stored:
            return
        from toric_dist.circuits.device.picture import device_figure

        assert self.run
        recording = self._read()
        models = fit_device(self._prior, recording.events)
        self._store(models.tempered)
        atomic.write_bytes(self.run.path / FITTED_FILE, f"{models.fitted}\n".encode())
        with atomic.replacing(self.run.path / PICTURE_FILE) as stream:
            device_figure(self._prior, models).savefig(stream, format="png", dpi=130)
        for name, array in recording._asdict().items():
            if array is not None:
                with atomic.replacing(self._input(f"{name}.npy")) as stream:
                    np.save(stream, array)
        manifest = {
            "format_version": VERSION,
            "files": self._digests(),
            "labelled": recording.classes is not None,
            "fingerprint": fingerprints.fingerprint(recording.events) | {"circuit": digest_of(self.source)},
        }
        atomic.write_bytes(self._input("recording.json"), json.dumps(manifest).encode())
        say(
            f"fitted {self.run.path / FITTED_FILE} to {len(recording.events):,} shots, adding {len(models.added):,} "
            f"errors that the circuit lacks; see {self.run.path / PICTURE_FILE}"
        )

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> tuple[ShotDecoder, Shots]:
        if not self._manifest["labelled"] or progress < self.settings.recorded_from:
            return super().draw(count, progress, rng)
        stride, held = self._holding
        # The k-th shot that is not held back.
        ranks = rng.integers(len(self._recorded.classes) - held, size=affordable(count, self.problem))
        return self.decoder, self._recorded.take(ranks + np.minimum(ranks // (stride - 1) + 1, held))

    def probed(self) -> list[FixedShots]:
        return [self._held_back] if self._manifest["labelled"] else super().probed()

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        """Of these weights, the best so far and the control, whichever does best on the shots held back."""
        assert isinstance(network, PieceNetwork)
        history = {**history, "recorded": self._manifest["fingerprint"]}
        if self._manifest["labelled"]:
            network, history["held_back"] = self._best(network)
        super().save_model(path, network, history)

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        return {}  # the limit on detectors keeps it small

    def _best(self, newest: PieceNetwork) -> tuple[PieceNetwork, dict[str, int]]:
        assert self.run
        held_back = self._held_back
        rivals = [newest]
        if self.run.model.exists():
            rivals.append(network_of(load_circuit_model(self.run.model)))
        elif self.settings.init:
            rivals.append(network_of(load_circuit_model(find_model(self.settings.init))))
        rivals.append(newest.halved())  # on few shots, a better network is often behind by chance
        control = held_back.control_failures
        allowed = [each for each in rivals if held_back.failures(each) <= control]
        best = min(allowed, key=held_back.surprise) if allowed else seeded(self.network)
        return best, {"shots": len(held_back.shots.classes), "failures": held_back.failures(best), "control": control}

    @functools.cached_property
    def _prior(self) -> Problem:
        return prior_of(self.source)

    def _read(self) -> Recording:
        recording = read_recording(self.settings.files, self.source, self._prior)
        if len(recording.events) < MIN_SHOTS:
            raise InputError(f"{len(recording.events):,} shots are too few to fit; it takes at least {MIN_SHOTS:,}")
        return recording

    def _digests(self) -> dict[str, str]:
        return file_digests([self.settings.circuit, *self.settings.files.names])

    def _input(self, name: str) -> Path:
        assert self.run
        return self.run.path / INPUTS / name

    @functools.cached_property
    def _manifest(self) -> dict[str, Any]:
        path = self._input("recording.json")
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
        except ValueError:
            raise InputError(f"{path} is damaged; train into a new folder") from None
        require_readable(path, manifest.get("format_version"), VERSION)
        return manifest

    @functools.cached_property
    def _recorded(self) -> Shots:
        def mapped(name: str) -> Array:
            return np.asarray(np.load(self._input(f"{name}.npy"), mmap_mode="r", allow_pickle=False))

        return Shots(mapped("events"), mapped("classes"))

    @functools.cached_property
    def _holding(self) -> tuple[int, int]:
        """Shots are held back at this stride, since a device drifts; and this many."""
        shots = len(self._recorded.classes)
        held = min(_MOST_HELD_BACK, int(self.settings.held_back * shots))
        return shots // held, held

    @functools.cached_property
    def _held_back(self) -> FixedShots:
        stride, held = self._holding
        return FixedShots(self.problem, self._recorded.take(np.arange(held) * stride))
