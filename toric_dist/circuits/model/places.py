"""Where a leaked qubit does harm, read from the circuit.

A *place* is one qubit at one two-qubit gate or measurement. A qubit that is leaked there is scrambled, and so is its
partner in the gate. An *epoch* ends after a layer of measurements, so it is about a round. A *site* is one qubit in
one epoch. A *symptom* is what an X or a Z at some place flips.
"""

import functools
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.mechanisms import Mechanisms, mechanisms_of, summed
from toric_dist.circuits.model.source import require_at_most
from toric_dist.circuits.model.stated_leakage import HERALD_TAG, LEAK, RELAX, has_heralds_of_leakage
from toric_dist.support.arrays import Array, Indices, places_of

MAX_DETECTORS = 250_000
NONE = -1
PLACE = np.dtype(
    [
        ("qubit", np.int32),
        ("epoch", np.int32),
        ("partner", np.int32),  # the other place of its gate
        ("measurement", np.int32),  # that may flag it
        ("previous", np.int32),  # the qubit's place before, unless it was reset since
        ("leak", np.float64),  # the probabilities that the circuit states: of having leaked since then,
        ("stay", np.float64),  # of having stayed leaked,
        ("missed", np.float64),  # and of being missed, for a herald
    ]
)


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
    def scrambled(self) -> tuple[Indices, Indices]:
        """Pairs of a place, and a symptom that is scrambled if its qubit is leaked there."""
        partners = np.where(self.is_gate[:, None], self.paulis[self.places["partner"]], NONE)
        table = np.hstack([self.paulis, partners])
        places, columns = np.nonzero(table != NONE)
        return places, table[places, columns]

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
        places, sites, paulis.reshape(-1, 2), symptoms, circuit.num_detectors, circuit.num_measurements, reports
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
        self._heralds: set[int] = set()
        self._measured: set[int] = set()
        self._has_compared = False
        self._epoch = self._measurements = self._detectors = 0

    def step(self, item: stim.CircuitInstruction) -> None:
        gate = stim.gate_data(item.name)
        if gate.is_unitary and gate.is_two_qubit_gate:
            self._gates(item)
        elif item.tag in (LEAK, RELAX) and item.name == "I_ERROR" and len(item.gate_args_copy()) == 1:
            self._state(item)
        elif gate.produces_measurements:
            self._measure(item)
        elif not gate.is_noisy_gate:
            self.lines.append(str(item))
        if item.name == "DETECTOR":
            if len(records := item.targets_copy()) == 1 and self._measurements + records[0].value in self._heralds:
                self.reports[self._measurements + records[0].value] = self._detectors
            self._detectors += 1
            self._has_compared |= bool(self._measured)
        for target in item.targets_copy() if gate.is_reset else ():
            self._latest.pop(target.value, None)
            self._stated.pop(target.value, None)

    def _gates(self, item: stim.CircuitInstruction) -> None:
        for group in item.target_groups():
            self.lines.append(str(stim.CircuitInstruction(item.name, group)))
            if all(target.is_qubit_target for target in group):
                self._end_epoch_if(bool(self._measured))
                self._expose(group[0].value, len(self.rows) + 1, NONE)
                self._expose(group[1].value, len(self.rows) - 1, NONE)

    def _state(self, item: stim.CircuitInstruction) -> None:
        [probability] = item.gate_args_copy()
        for target in item.targets_copy():
            leak, stay = self._stated.get(target.value, (0.0, 1.0))
            rest = 1 - probability
            self._stated[target.value] = (
                (1 - (1 - leak) * rest, stay) if item.tag == LEAK else (leak * rest, stay * rest)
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

    def _expose(self, qubit: int, partner: int, measurement: int, missed: float = 0) -> None:
        place = len(self.rows)
        self.lines.append(f"X_ERROR[{2 * place}](0.1) {qubit}\nZ_ERROR[{2 * place + 1}](0.1) {qubit}")
        stated = self._stated.pop(qubit, (0.0, 1.0))
        self.rows.append((qubit, self._epoch, partner, measurement, self._latest.get(qubit, NONE), *stated, missed))
        self._latest[qubit] = place
