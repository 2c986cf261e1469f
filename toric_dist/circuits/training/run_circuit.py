"""The circuit that a run trains on."""

import functools
from pathlib import Path

import stim

from toric_dist.circuits.generated.names import DEFAULT_D
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.identity import is_alike
from toric_dist.circuits.model.source import Source, error_model_of, read_source
from toric_dist.circuits.settings import NamedCircuit
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support import atomic
from toric_dist.support.errors import InputError

INPUTS = "inputs"
CIRCUIT_FILE = "circuit.stim"
ERROR_MODEL_FILE = f"{INPUTS}/error-model.dem"


class RunCircuit:
    """The run folder keeps the circuit and its error model, so that a run resumes without the user's file."""

    settings: NamedCircuit
    run: RunFolder | None

    @functools.cached_property
    def source(self) -> Source:
        settings = self.settings
        if settings.circuit:
            return read_source(settings.circuit)
        return toric_memory(settings.d or DEFAULT_D, settings.rounds or None, settings.p or None, settings.noise)

    @property
    def _stored(self) -> Path | None:
        """Only if a run wrote it: a user's own file may have its name."""
        if self.run and self.run.config.exists() and (self.run.path / ERROR_MODEL_FILE).exists():
            return self.run.path / ERROR_MODEL_FILE
        return None

    @functools.cached_property
    def error_model(self) -> stim.DetectorErrorModel:
        return read_source(self._stored) if self._stored else error_model_of(self.source, warn=True)

    @functools.cached_property
    def circuit(self) -> stim.Circuit | None:
        if self._stored:
            return read_source(self._input(CIRCUIT_FILE)) if self._input(CIRCUIT_FILE).exists() else None
        return self.source if isinstance(self.source, stim.Circuit) else None

    @functools.cached_property
    def problem(self) -> ErrorModel:
        return ErrorModel.of(self.error_model)

    def _input(self, name: str) -> Path:
        assert self.run
        return self.run.path / INPUTS / name

    def _require_unchanged(self) -> None:
        can_compare = self._stored and Path(self.settings.file).expanduser().is_file()
        if can_compare and not is_alike(error_model_of(self.source), self.error_model):
            raise InputError(f"cannot resume: {self.settings.file} has changed since the run began")

    def prepare(self) -> None:
        assert self.run
        if not self._stored:
            self._store(self.error_model)
        self._keep_circuit()

    def _keep_circuit(self) -> None:
        """A run that began without a copy gets one if the user's file is there, which `check` has found unchanged."""
        theirs, ours = Path(self.settings.file).expanduser(), self._input(CIRCUIT_FILE)
        is_kept = (self._stored and ours.exists()) or theirs.resolve() == ours.resolve()
        if not is_kept and (theirs.is_file() or not self.settings.file) and isinstance(self.source, stim.Circuit):
            atomic.write_bytes(ours, f"{self.source}\n".encode())

    def _store(self, model: stim.DetectorErrorModel) -> None:
        assert self.run
        (self.run.path / INPUTS).mkdir(exist_ok=True)
        atomic.write_bytes(self.run.path / ERROR_MODEL_FILE, f"{model}\n".encode())
