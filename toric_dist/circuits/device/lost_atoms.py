"""Shots of a circuit on atoms that are lost. A gate that is skipped is no Pauli error, so each takes a tableau."""

import numpy as np
import stim

from toric_dist.circuits.device.leaky_simulator import LeakyShots
from toric_dist.circuits.model.channels import Instruction
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Flags
from toric_dist.support.words import as_words

_PLACES_AT_ONCE = 1 << 24


class LossSimulator:
    """Until it is reset, a lost atom's gates do nothing, and its measurements give 0 with a flag. Their noise stays."""

    def __init__(
        self, circuit: stim.Circuit, places: Places, leakage: Leakage, ordinary: stim.DetectorErrorModel | None = None
    ) -> None:
        """The `ordinary` errors strike on top of the circuit's own."""
        self._circuit, self._places, self._onsets, self._ordinary = circuit, places, leakage.onsets(places), ordinary
        lines: list[str] = []
        self._skipped: list[tuple[int, str]] = []
        """For each place, its line and what stands there if the atom is lost."""
        for item in map(Instruction.read, str(circuit.flattened()).splitlines()):
            gate = stim.gate_data(item.name)
            has_places = item.is_measurement or (gate.is_unitary and gate.is_two_qubit_gate)
            for own in (
                item.by_group() if has_places else [item] * (item.name not in ("DETECTOR", "OBSERVABLE_INCLUDE"))
            ):
                instead = (
                    "MPAD 0" * item.is_measurement + f"\n{item.name[1:]} {own.targets.lstrip('!')}" * gate.is_reset
                )
                self._skipped += [(len(lines), instead)] * len(own.qubits) * (has_places and "[" not in own.targets)
                lines.append(str(own))
        self._lines = lines

    def __call__(self, shots: int, rng: np.random.Generator) -> LeakyShots:
        table, step = self._places.places, max(1, _PLACES_AT_ONCE // len(self._onsets))
        results = self._circuit.compile_sampler(seed=int(rng.integers(2**63))).sample(shots)
        flags = np.zeros_like(results)
        for first in range(0, shots, step):
            for shot, is_lost in enumerate(self._lost(min(step, shots - first), rng), first):
                if len(lost := np.flatnonzero(is_lost)):
                    lines = self._lines.copy()
                    for line, instead in map(self._skipped.__getitem__, lost.tolist()):
                        lines[line] = instead
                    simulator = stim.TableauSimulator(seed=int(rng.integers(2**63)))
                    simulator.do_circuit(stim.Circuit("\n".join(lines)))
                    results[shot], measured = simulator.current_measurement_record(), table["measurement"][lost]
                    flags[shot, measured[measured != NONE]] = True
        converter = self._circuit.compile_m2d_converter()
        events, flips = converter.convert(measurements=packed(results), separate_observables=True, bit_packed=True)
        if self._ordinary is not None:
            more = self._ordinary.compile_sampler(seed=int(rng.integers(2**63))).sample(shots, bit_packed=True)
            events, flips = events ^ more[0], flips ^ more[1]
        return LeakyShots(events, as_words(flips), flags, flags[:, :0])

    def _lost(self, shots: int, rng: np.random.Generator) -> Flags:
        """(shots, places)."""
        is_lost = rng.random((len(self._onsets), shots), np.float32) < self._onsets[:, None]
        for place, previous in enumerate(self._places.places["previous"].tolist()):
            if previous != NONE:
                is_lost[place] |= is_lost[previous]
        return np.ascontiguousarray(is_lost.T)
