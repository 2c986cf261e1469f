"""The fit that users hold of a device's noise."""

import functools
import os
from pathlib import Path

import stim
from numpy.typing import ArrayLike

from toric_dist.circuits.decode.plan import plan_for
from toric_dist.circuits.device.diagnosis import folder
from toric_dist.circuits.device.diagnosis.diagnosis import Diagnosis
from toric_dist.circuits.device.diagnosis.findings import DeviceChange, Findings, Rate
from toric_dist.circuits.device.diagnosis.misfit import Correlation
from toric_dist.circuits.device.files import RecordedFiles, file_digests
from toric_dist.circuits.device.leakage_fit import described, fit_leakage, leaks_by_qubit
from toric_dist.circuits.device.recording import read_events
from toric_dist.circuits.inputs.events import EventLayout
from toric_dist.circuits.model.fitted_circuit import as_stated
from toric_dist.circuits.model.generic_noise import with_generic_noise
from toric_dist.circuits.model.places import places_in
from toric_dist.circuits.model.source import CircuitLike, error_model_of, read_source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.storage.shots.arrays import as_array, packed_bits
from toric_dist.storage.shots.batches import require_plausible
from toric_dist.storage.shots.layout import counting_from
from toric_dist.support import atomic
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.support.folders import claimed_folder


class NoiseFit:
    """What `fit_noise` returns. Printing it gives the rates that lie furthest off, and says whether the fit is good."""

    def __init__(self, circuit: stim.Circuit, *, unchecked: bool = False, first_shot: int = 0) -> None:
        self._diagnosis = diagnosis = Diagnosis(circuit, first_shot=first_shot)
        self._unchecked = unchecked
        self._files: list[str] = []
        self._layout = EventLayout(diagnosis.prior, is_lenient=True)
        if diagnosis.prior.detectors < circuit.num_detectors:
            plan = plan_for(error_model_of(with_generic_noise(circuit)))
            self._layout = EventLayout(plan.model, plan.detectors, plan.leading, plan.order, is_lenient=True)

    def update(self, events: ArrayLike, *, bit_packed_shots: bool = False) -> None:
        """Take the device's next shots. Old ones are forgotten where, and as fast as, the device changes."""
        layout = self._layout
        rows = as_array(events, 0 if bit_packed_shots else layout.width)
        rows = layout.as_packed_rows(rows) if bit_packed_shots else packed_bits(layout.as_rows(rows), counting_from(0))
        if not self._unchecked:
            require_plausible(rows, lambda batch: layout.doubt(batch.rows))
        self._add(rows)

    @property
    def rates(self) -> list[Rate]:
        """Those furthest above their stated rates first. Noise that no detector sees is left out."""
        return list(self._findings.rates)

    @property
    def circuit(self) -> stim.Circuit:
        """With the fitted noise."""
        return self._findings.circuit.copy()

    @property
    def correlations(self) -> list[Correlation]:
        """Those that no gate explains, the surest first."""
        return list(self._findings.correlations)

    @property
    def is_poor(self) -> bool:
        """Whether the device has noise that its circuit's gates cannot describe, or broken detectors."""
        return self._findings.is_poor

    @property
    def changes(self) -> list[DeviceChange]:
        """Sudden ones, in order."""
        return list(self._findings.changes)

    @property
    def half_life(self) -> float | None:
        """In shots, with which slow drift is forgotten; None if remembering everything predicts as well."""
        return self._findings.half_life

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the folder that `toric-dist fit` writes. It may hold an earlier fit of this circuit, and no other."""
        with claimed_folder(Path(out).expanduser(), "fit") as path:
            folder.recalled(path, self._diagnosis.circuit)
            self._write(path)

    def __str__(self) -> str:
        return "\n".join([self._findings.table(in_full=False), "", self._remarks])

    def __repr__(self) -> str:
        return f"<toric_dist fit of {len(self.rates):,} rates to {self._diagnosis.shots:,} shots>"

    def _add(self, rows: Bits) -> None:
        if not len(rows) and not self._diagnosis.shots:
            raise InputError("there are no shots to fit")
        self._diagnosis.add(rows)
        for name in ("_findings", "_leakage"):
            self.__dict__.pop(name, None)

    def _write(self, path: Path) -> None:
        with atomic.together():
            folder.write_findings(path, self._findings, *self._leakage)
            folder.keep(path, self._diagnosis.circuit, self._findings, self._diagnosis.kept, self._files)

    @property
    def _remarks(self) -> str:
        return "\n".join([*self._leakage[0], *self._findings.remarks(in_full=False)])

    @functools.cached_property
    def _findings(self) -> Findings:
        return self._diagnosis.findings()

    @functools.cached_property
    def _leakage(self) -> tuple[list[str], dict[int, float]]:
        """It is the usual cause of correlations between rounds: a remark on it, and each qubit's rate."""
        diagnosis, circuit = self._diagnosis, self._diagnosis.circuit
        is_suspect = any(own.rounds_apart > 1 for own in self._findings.correlations) and not self._findings.dead
        if not is_suspect or states_leakage(circuit) or diagnosis.prior.detectors < circuit.num_detectors:
            return [], {}
        fit = fit_leakage(circuit, diagnosis.prior, diagnosis.kept, None)
        leaks = leaks_by_qubit(places_in(circuit), fit)
        return [f"{described(fit, leaks, has_flags=False)}. The gates' rates take it in"] * bool(leaks), leaks


def fit_noise(
    circuit: CircuitLike, events: ArrayLike, *, bit_packed_shots: bool = False, unchecked: bool = False
) -> NoiseFit:
    """The rate of each gate, measurement and idle qubit of a device, from its detection events alone.

    Args:
        circuit: a `stim.Circuit` or its file, with the noise that is expected, or with none.
        events: (shots, detectors), in the order in which they were taken.
        unchecked: take shots even if they are plainly another circuit's.

    >>> import stim, toric_dist
    >>> circuit = stim.Circuit.generated(
    ...     "surface_code:rotated_memory_z", distance=3, rounds=5, after_clifford_depolarization=0.002
    ... )
    >>> device = stim.Circuit(str(circuit).replace("(0.002) 2 3", "(0.03) 2 3\\nDEPOLARIZE2(0.002)"))
    >>> worst = toric_dist.fit_noise(circuit, device.compile_detector_sampler(seed=0).sample(50_000)).rates[0]
    >>> worst.gate, worst.qubits, worst.stated, round(worst.fitted, 2)
    ('CX', (2, 3), 0.002, 0.03)
    """
    fit = NoiseFit(_with_gates(circuit), unchecked=unchecked)
    fit.update(events, bit_packed_shots=bit_packed_shots)
    return fit


def fit_files(circuit: Path, files: RecordedFiles, out: Path | None, *, resume: bool) -> tuple[NoiseFit, str, Path]:
    """What `toric-dist fit` does. Also returns the fit's remarks, and its folder."""
    stated = _with_gates(circuit)
    earlier = folder.recalled(out, stated) if out and resume else None
    if out and not resume:
        folder.require_unused(out)
    name = files.events or files.measurements
    digests = list(file_digests([name]).values())
    if earlier and set(digests) & set(earlier.files):
        raise InputError(f"the fit in {out} has had {name} already; give it new shots")
    fit = NoiseFit(stated, first_shot=earlier.shots - len(earlier.newest) if earlier else 0)
    events = read_events(files, stated, fit._layout)[0]
    if earlier:
        fit._add(earlier.newest)
    fit._add(events)
    fit._files = [*(earlier.files if earlier else ()), *digests]
    remarks = fit._remarks
    with claimed_folder(out, "fit") as path:
        fit._write(path)
    return fit, remarks, path


def _with_gates(circuit: CircuitLike) -> stim.Circuit:
    if not isinstance(source := read_source(circuit), stim.Circuit):
        raise InputError("a fit needs the stim circuit, since an error model has no gates or qubits")
    return as_stated(source)
