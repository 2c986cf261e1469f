"""Learning a device: fit its error model, learn from shots simulated from that, then from the recorded ones."""

import functools
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device import fingerprints
from toric_dist.circuits.device.bursts import struck_by_bursts
from toric_dist.circuits.device.diagnosis.diagnosis import Diagnosis
from toric_dist.circuits.device.diagnosis.findings import Findings
from toric_dist.circuits.device.diagnosis.folder import CIRCUIT, PICTURE, REPORT, write_findings
from toric_dist.circuits.device.files import file_digests
from toric_dist.circuits.device.leakage_fit import LeakageFit, described, fit_leakage, leaks_by_qubit
from toric_dist.circuits.device.models import MIN_SHOTS, DeviceModels, fit_device, prior_of, with_leakage_spread
from toric_dist.circuits.device.recording import Recording, read_recording
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import places_in
from toric_dist.circuits.model.source import digest_of, error_model_of, read_source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.sampling import Sample
from toric_dist.circuits.solvers.weighing.familiarity import is_familiar
from toric_dist.circuits.solvers.weighing.model_file import CircuitModel, load_circuit_model, save_circuit_model
from toric_dist.circuits.training.network import LogicalNetwork, network_of
from toric_dist.circuits.training.probe import FixedShots
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.circuits.training.task import KEPT_CONTROL, OneCircuit, affordable
from toric_dist.storage.run_folder import find_model
from toric_dist.support import atomic
from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.progress import say
from toric_dist.support.versions import require_readable
from toric_dist.training.network import Network, seeded

FITTED_FILE = "fitted.dem"
VERSION = 1
_MOST_HELD_BACK = 10_000
PRIOR_FILE = "prior.dem"
_KEPT_START = "start"

_Examined = tuple[Recording, Recording, LeakageFit | None]
"""All shots, those that no burst has struck, and their leakage. An error model cannot say where qubits are."""
_EXAMINED: dict[object, _Examined] = {}


class _Start(NamedTuple):
    """The decoder before the fit and any training."""

    problem: ErrorModel
    network: LogicalNetwork | None
    failures: int
    surprise: float
    """On the shots held back."""


class RecordedDevice(OneCircuit):
    """The run folder keeps the recorded shots, which all processes map, and so hold only once between them."""

    def check(self) -> None:
        if not self._stored:
            _ = self._examined
            return
        known = self._manifest["files"]
        if changed := [name for name, digest in self._digests().items() if known.get(name, digest) != digest]:
            raise InputError(f"cannot resume: {changed[0]} has changed since the run began; train into a new folder")

    def prepare(self) -> None:
        if not self._stored:
            self._fit()
        self._keep_circuit()

    def _fit(self) -> None:
        assert self.run
        whole, recording, leakage = self._examined
        _EXAMINED.clear()
        prior, findings = self._prior, self._diagnose(recording, leakage) if leakage else None
        gates = ErrorModel.of(error_model_of(findings.circuit)) if findings else prior
        if findings and (findings.dead or findings.stuck):  # beside those, a single error's fit says nothing
            models = DeviceModels(gates.dem, gates.dem, [])
        elif leakage and leakage.matters and not (prior.is_matchable or len(prior.heralds.detectors)):
            models = with_leakage_spread(
                prior, leakage.leakage.places_in(self.source), leakage.leakage, recording.events
            )
        else:
            models = fit_device(prior if findings and findings.is_poor else gates, recording.events, gates)
        self._store(models.tempered)
        atomic.write_bytes(self._input(PRIOR_FILE), f"{prior.dem}\n".encode())
        atomic.write_bytes(self.run.path / FITTED_FILE, f"{models.fitted}\n".encode())
        for name, array in recording._asdict().items():
            if array is not None:
                with atomic.replacing(self._input(f"{name}.npy")) as stream:
                    np.save(stream, array)
        manifest = {
            "format_version": VERSION,
            "files": self._digests(),
            "labelled": recording.classes is not None,
            "fingerprint": fingerprints.fingerprint(whole.events) | {"circuit": digest_of(self.source)},
        } | self._keep_leakage(recording, leakage)
        atomic.write_bytes(self._input("recording.json"), json.dumps(manifest).encode())
        say(
            f"fitted {self.run.path / FITTED_FILE} to {len(recording.events):,} shots, adding {len(models.added):,} "
            "errors that the circuit lacks"
        )
        if bursts := len(whole.events) - len(recording.events):
            say(f"set aside {bursts:,} shots that have far more events than the rest, as after a cosmic ray")

    def _diagnose(self, recording: Recording, leakage: LeakageFit) -> Findings:
        """As `toric-dist fit` does, but of all the shots alike. Each error's own fit then leans on its gates'."""
        assert self.run
        diagnosis = Diagnosis(self.source, forgets=False)
        diagnosis.add(recording.events)
        findings, leaks = diagnosis.findings(), leaks_by_qubit(places_in(self.source), leakage)
        remark = described(leakage, leaks, has_flags=recording.flags is not None)
        remark += ". That is too little for a network, so the fitted errors take it in" * (
            bool(leaks) and not leakage.matters
        )
        write_findings(self.run.path, findings, [remark], leaks)
        say(f"{findings.remarks(in_full=False)[0]}; see {REPORT} and {PICTURE} in {self.run.path}\n{remark}")
        return findings

    @functools.cached_property
    def fitted_circuit(self) -> stim.Circuit | None:
        """None in a run folder that has not kept it."""
        assert self.run
        return read_source(self.run.path / CIRCUIT) if (self.run.path / CIRCUIT).exists() else None

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> tuple[Searcher, Sample]:
        if not self._manifest["labelled"] or progress < self.settings.recorded_from:
            return super().draw(count, progress, rng)
        stride, held = self._holding
        # The k-th shot that is not held back.
        ranks = rng.integers(len(self._recorded.classes) - held, size=affordable(count, self.problem))
        return self.decoder, self._recorded.take(ranks + np.minimum(ranks // (stride - 1) + 1, held))

    def probed(self) -> list[FixedShots]:
        return [self._held_back] if self._manifest["labelled"] else super().probed()

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        """Whatever does best on the shots held back: these weights, earlier ones, the control, or the run's start."""
        assert isinstance(network, LogicalNetwork)
        history = {**history, "recorded": self._manifest["fingerprint"]}
        if not self._manifest["labelled"]:
            super().save_model(path, network, history)
            return
        held_back, best = self._held_back, self._best(network)
        counts = {
            "shots": len(held_back.shots.classes),
            "failures": held_back.failures(best),
            "control": held_back.control_failures,
        }
        history |= {"held_back": counts} | ({} if best else {"kept": KEPT_CONTROL})
        problem = self.problem
        if start := self._start:
            counts["start"] = start.failures
            # A lead in failures alone is often chance, and would throw the whole fit away.
            if start.failures < counts["failures"] and start.surprise < held_back.surprise(best):
                problem, best, counts["failures"], _ = start
                history["kept"] = _KEPT_START
        weights = (best or seeded(self.network)).named_arrays()
        save_circuit_model(
            path,
            CircuitModel(
                weights, problem.is_matchable, problem.dem, history, self.circuit, fitted_circuit=self.fitted_circuit
            ),
        )

    def outcome(self, path: Path) -> list[str]:
        history = load_circuit_model(path).history
        lines = super().outcome(path)
        if history.get("kept") == _KEPT_START:
            lines.append(
                "nothing beat the decoder that the run started from, so the model keeps the circuit's own noise"
            )
        if counts := history.get("held_back"):
            untrained = f", and the untrained decoder {counts['start']:,}" if "start" in counts else ""
            lines.append(
                f"on the {counts['shots']:,} recorded shots held back, which chose it, the model fails "
                f"{counts['failures']:,} times, the fit's control {counts['control']:,}{untrained}"
            )
        return [
            *lines,
            "eval alone scores shots simulated from the model; give it others of the device's with --recorded",
        ]

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        return {}  # the limit on detectors keeps it small

    def _best(self, newest: LogicalNetwork) -> LogicalNetwork | None:
        """The best calibrated of those that do not lose to the control."""
        assert self.run
        held_back = self._held_back
        rivals = [newest]
        if self.run.model.exists():
            rivals.append(network_of(load_circuit_model(self.run.model)))
        if self.settings.init and (first := self._first_network(self.problem)):
            rivals.append(first)
        rivals.append(newest.halved())  # on few shots, a better network is often behind by chance
        return min(
            (each for each in rivals if not held_back.loses_to_control(each)), key=held_back.surprise, default=None
        )

    def _first_network(self, problem: ErrorModel) -> LogicalNetwork | None:
        """None if there is none for this problem's method, or its file has gone since."""
        with suppress(InputError):
            model = self.initial_model(find_model(self.settings.init), problem.is_matchable)
            return network_of(model) if model else None
        return None

    @functools.cached_property
    def _start(self) -> _Start | None:
        """None in a run folder that has not kept it."""
        if not self._input(PRIOR_FILE).exists():
            return None
        prior = ErrorModel.of(read_source(self._input(PRIOR_FILE)))
        network = self._first_network(prior) if self.settings.init and is_familiar(prior) else None
        shots = FixedShots(prior, self._held_back.shots)
        return _Start(prior, network, shots.failures(network), shots.surprise(network))

    @property
    def leaks(self) -> bool:
        if self._stored:
            return "leakage" in self._manifest
        leakage = self._examined[2]
        return bool(leakage and leakage.matters)

    def _keep_leakage(self, recording: Recording, fit: LeakageFit | None) -> dict[str, Any]:
        """Returns what the manifest is to say of it."""
        return {}

    @property
    def _examined(self) -> _Examined:
        """Once for the same files, though a run builds its task several times before it starts."""
        key = self.settings.files, self.settings.circuit, tuple(self._digests().values())
        if key not in _EXAMINED:
            _EXAMINED.clear()
            _EXAMINED[key] = self._examine()
        return _EXAMINED[key]

    def _examine(self) -> _Examined:
        whole = self._read()
        is_calm = ~struck_by_bursts(whole.events, self._prior.components)
        calm = whole if is_calm.all() else whole.take(is_calm)
        if not isinstance(self.source, stim.Circuit):
            return whole, calm, None
        places = places_in(self.source)
        if states_leakage(self.source):
            return whole, whole, LeakageFit(Leakage.stated_in(places), 1.0)
        with announcing_compilation():
            return whole, calm, fit_leakage(self.source, self._prior, calm.events, calm.flags)

    @functools.cached_property
    def _prior(self) -> ErrorModel:
        return prior_of(self.source)

    def _read(self) -> Recording:
        recording = read_recording(self.settings.files, self.source, self._prior)
        if len(recording.events) < MIN_SHOTS:
            raise InputError(f"{len(recording.events):,} shots are too few to fit; it takes at least {MIN_SHOTS:,}")
        return recording

    def _digests(self) -> dict[str, str]:
        return file_digests([self.settings.circuit, *self.settings.files.names])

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
    def _recorded(self) -> Sample:
        return Sample(self._mapped("events"), self._mapped("classes"))

    def _mapped(self, name: str) -> Array:
        return np.asarray(np.load(self._input(f"{name}.npy"), mmap_mode="r", allow_pickle=False))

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
