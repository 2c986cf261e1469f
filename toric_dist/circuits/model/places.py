"""Where a leaked qubit or a lost atom does harm, read from the circuit.

A *place* is one qubit at one two-qubit gate or measurement. A qubit that is leaked there is scrambled, and so is its
partner in the gate. An *epoch* ends after a layer of measurements, so it is about a round. A *site* is one qubit in
one epoch. A *symptom* is what an X or a Z at some place flips.

A lost atom's gates do nothing, as a controlled gate does if the atom is in the +1 state of its *axis*, the Pauli that
the gate commutes with. So it is as if the atom were reset to that state where it is lost, and again wherever its axis
turns. A reset scrambles the atom alone. This is the Pauli envelope of the loss: it holds every effect, and a few more.
"""

import functools
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.mechanisms import Mechanisms, mechanisms_of, summed
from toric_dist.circuits.model.source import require_at_most
from toric_dist.circuits.model.stated_leakage import HERALD_TAG, LEAK, LOSS, RELAX, has_heralds_of_leakage, states_loss
from toric_dist.support.arrays import Array, Flags, Indices, places_of

MAX_DETECTORS = 250_000
NONE = -1
PLACE = np.dtype(
    [
        ("qubit", np.int32),
        ("epoch", np.int32),
        ("partner", np.int32),  # the other place of its gate
        ("measurement", np.int32),  # that may flag it
        ("previous", np.int32),  # the qubit's place before, unless it was reset since
        ("axis", np.int8),  # 0 for X and 1 for Z, as in `paulis`
        ("has_turned", np.bool_),  # whether it is not the axis of the place before
        ("leak", np.float64),  # the probabilities that the circuit states: of having leaked since then,
        ("stay", np.float64),  # of having stayed leaked,
        ("missed", np.float64),  # and of being missed, for a herald
    ]
)
_AXES = {"CX": ("+Z", "+X"), "CZ": ("+Z", "+Z"), "XCX": ("+X", "+X"), "XCZ": ("+X", "+Z")}
"""Skipping any other gate is taken to scramble both of its qubits."""


class Scrambles(NamedTuple):
    """Each entry is a place, and a symptom that is scrambled if its qubit is gone there."""

    places: Indices
    symptoms: Indices
    is_at_onset: Flags
    """Whether that holds only if it has gone just there."""


class Places(NamedTuple):
    places: Array
    """Of `PLACE`, in order of time."""
    sites: Indices
    """(places,). Sites are in order of their epochs."""
    paulis: Indices
    """(places, 2): the symptom of an X and of a Z, or `NONE`."""
    symptoms: Mechanisms
    """In order of their first detectors."""
    detectors: int
    measurements: int
    reports: Indices
    """Where the circuit has heralds of leakage, the detector that reports each measurement, or `NONE`. Else empty."""
    is_loss: bool = False

    @property
    def nodes(self) -> int:
        """The detectors and the sites together."""
        return self.detectors + int(self.sites.max(initial=0)) + 1

    @property
    def following(self) -> Indices:
        """(places,): the qubit's next place, unless it is reset before."""
        previous = self.places["previous"]
        following = np.full(len(previous), NONE)
        following[previous[previous != NONE]] = np.flatnonzero(previous != NONE)
        return following

    @property
    def is_gate(self) -> Array:
        return np.asarray(self.places["partner"] != NONE)

    @property
    def lives(self) -> Indices:
        """(places,): the qubit's first place since it was reset."""
        previous = self.places["previous"]
        lives = np.where(previous == NONE, np.arange(len(previous)), previous)
        while (lives != lives[lives]).any():
            lives = lives[lives]
        return lives

    def scrambles(self) -> Scrambles:
        partners = np.where(self.is_gate[:, None], self.paulis[self.places["partner"]], NONE)
        table = np.hstack([self.paulis, partners])
        table = self._of_loss(table) if self.is_loss else table
        places, columns = np.nonzero(table != NONE)
        return Scrambles(places, table[places, columns], columns >= 6)

    def _of_loss(self, of_leakage: Indices) -> Indices:
        """Columns: those four, and then the X and the Z before the gate, once for a turn and once for an onset."""
        axes, previous = self.places["axis"], self.places["previous"]
        is_along = axes[:, None] == np.arange(4)
        own = np.where((axes == NONE)[:, None] | (is_along & (previous == NONE)[:, None]), of_leakage, NONE)
        before = np.where(((previous != NONE) & self.is_gate)[:, None], self.paulis[previous], NONE)
        is_new = self.places["has_turned"][:, None] & ~is_along[previous, :2]
        return np.hstack([own, np.where(is_new, before, NONE), np.where(is_new, NONE, before)])

    def errors_in(self, whole: Mechanisms) -> Indices:
        """(symptoms,): an error of a model that has each, or `NONE`."""
        return places_of(symptom_keys(self.symptoms, self.detectors), symptom_keys(whole, self.detectors))


def places_in(circuit: stim.Circuit) -> Places:
    return _places_in(str(circuit))


@functools.lru_cache(1)
def _places_in(text: str) -> Places:
    circuit = stim.Circuit(text)
    require_at_most(circuit.num_detectors, MAX_DETECTORS, "detectors in which leakage is followed")
    walk = _Walk(has_heralds=has_heralds_of_leakage(circuit))
    for item in circuit.flattened():
        walk.step(item)
    places = np.array(walk.rows, PLACE)
    reports = np.full(circuit.num_measurements * walk.has_heralds, NONE)
    reports[list(walk.reports)] = list(walk.reports.values())
    dem = stim.Circuit("\n".join(walk.lines)).detector_error_model(flatten_loops=True)
    tags = [int(line[6 : line.index("]")]) for line in str(dem).splitlines() if line.startswith("error[")]
    errors = summed(mechanisms_of(dem))
    keys = symptom_keys(errors, circuit.num_detectors)
    is_first = np.zeros(len(keys), bool)
    is_first[np.unique(keys, return_index=True)[1]] = True
    symptoms = errors.take(is_first).sorted()
    paulis = np.full(2 * len(places), NONE)
    paulis[tags] = places_of(keys, symptom_keys(symptoms, circuit.num_detectors))
    sites = np.unique(places["epoch"].astype(np.int64) * circuit.num_qubits + places["qubit"], return_inverse=True)[1]
    return Places(
        places,
        sites,
        paulis.reshape(-1, 2),
        symptoms,
        circuit.num_detectors,
        circuit.num_measurements,
        reports,
        states_loss(circuit),
    )


class _Walk:
    """Lists the places, and writes the circuit without noise but for an X and a Z at each, which tags keep apart."""

    def __init__(self, *, has_heralds: bool) -> None:
        self.has_heralds = has_heralds
        self.rows: list[tuple[float, ...]] = []
        self.lines: list[str] = []
        self.reports: dict[int, int] = {}
        self._latest: dict[int, int] = {}
        self._stated: dict[int, tuple[float, float]] = {}
        self._axes: dict[int, str] = {}
        self._heralds: set[int] = set()
        self._measured: set[int] = set()
        self._has_compared = False
        self._epoch = self._measurements = self._detectors = 0

    def step(self, item: stim.CircuitInstruction) -> None:
        gate = stim.gate_data(item.name)
        if gate.is_unitary and gate.is_two_qubit_gate:
            self._gates(item)
        elif item.tag in (LEAK, RELAX, LOSS) and item.name == "I_ERROR" and len(item.gate_args_copy()) == 1:
            self._state(item)
        elif gate.produces_measurements:
            self._measure(item)
        elif not gate.is_noisy_gate:
            self.lines.append(str(item))
            for target in item.targets_copy() if gate.is_unitary else ():
                self._axes[target.value] = _turned(self._axes.get(target.value, ""), item.name)
        if item.name == "DETECTOR":
            if len(records := item.targets_copy()) == 1 and self._measurements + records[0].value in self._heralds:
                self.reports[self._measurements + records[0].value] = self._detectors
            self._detectors += 1
            self._has_compared |= bool(self._measured)
        for target in item.targets_copy() if gate.is_reset else ():
            self._latest.pop(target.value, None)
            self._stated.pop(target.value, None)

    def _gates(self, item: stim.CircuitInstruction) -> None:
        axes = _AXES.get(item.name, ("", ""))
        for group in item.target_groups():
            self.lines.append(str(stim.CircuitInstruction(item.name, group)))
            if all(target.is_qubit_target for target in group):
                self._end_epoch_if(bool(self._measured))
                self._expose(group[0].value, len(self.rows) + 1, NONE, axis=axes[0])
                self._expose(group[1].value, len(self.rows) - 1, NONE, axis=axes[1])
            else:  # feedback may turn an axis over
                self._axes |= {target.value: "" for target in group if target.is_qubit_target}

    def _state(self, item: stim.CircuitInstruction) -> None:
        [probability] = item.gate_args_copy()
        for target in item.targets_copy():
            leak, stay = self._stated.get(target.value, (0.0, 1.0))
            rest = 1 - probability
            self._stated[target.value] = (
                (1 - (1 - leak) * rest, stay) if item.tag != RELAX else (leak * rest, stay * rest)
            )

    def _measure(self, item: stim.CircuitInstruction) -> None:
        numbers = range(self._measurements, self._measurements + item.num_measurements)
        self._measurements = numbers.stop
        if self.has_heralds and (herald := HERALD_TAG.fullmatch(item.tag)):
            self._heralds.update(numbers)
            for number, target in zip(numbers, item.targets_copy(), strict=True):
                self._expose(target.value, NONE, number, float(herald[1]))
        if item.name == "MPAD" or item.name.startswith("HERALDED"):
            self.lines.append("MPAD" + " 0" * len(numbers))
            return
        groups = [[target.value for target in group] for group in item.target_groups()]
        # Where no gates lie between two layers of measurements, detectors do, or a qubit is measured again.
        self._end_epoch_if(self._has_compared or any(group[0] in self._measured for group in groups))
        for number, group in zip(numbers, groups, strict=True):
            self._measured.update(group)
            for qubit in group:
                self._expose(qubit, NONE, NONE if self.has_heralds else number)
        self.lines.append(str(stim.CircuitInstruction(item.name, item.targets_copy())))

    def _end_epoch_if(self, has_ended: bool) -> None:
        if has_ended:
            self._epoch += 1
            self._measured.clear()
            self._has_compared = False

    def _expose(self, qubit: int, partner: int, measurement: int, missed: float = 0, axis: str = "") -> None:
        place = len(self.rows)
        self.lines.append(f"X_ERROR[{2 * place}](0.1) {qubit}\nZ_ERROR[{2 * place + 1}](0.1) {qubit}")
        stated = self._stated.pop(qubit, (0.0, 1.0))
        turning = {"+X": 0, "+Z": 1}.get(axis, NONE), not axis or axis != self._axes.get(qubit)
        previous = self._latest.get(qubit, NONE)
        self.rows.append((qubit, self._epoch, partner, measurement, previous, *turning, *stated, missed))
        self._latest[qubit], self._axes[qubit] = place, axis


@functools.cache
def _turned(axis: str, gate: str) -> str:
    data = stim.gate_data(gate)
    return str(data.tableau(stim.PauliString(axis))) if axis and data.is_single_qubit_gate else ""
