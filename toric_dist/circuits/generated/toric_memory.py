"""The toric code as a memory, with faulty measurements."""

import itertools
from collections.abc import Iterable

import stim

from toric_dist.circuits.generated.names import DEFAULT_RATES, MAX_D, MAX_RATE, MAX_ROUNDS, MIN_D
from toric_dist.circuits.model.source import read_source
from toric_dist.support.errors import unknown_name
from toric_dist.support.schema import number

_STEPS = ((0, -1), (-1, 0), (1, 0), (0, 1))  # both kinds of check take this order, under which they commute
Place = tuple[int, int]


def toric_memory(d: int, rounds: int | None, p: float | None, noise: str) -> stim.Circuit:
    """Prepare |0>, measure every check `rounds` times, and measure the qubits in Z. Both logical Z are observables.

    Vertices, the X checks, are at even x and y; plaquettes at odd x and y; qubits between them.
    """
    if noise not in DEFAULT_RATES:
        raise unknown_name("noise with rounds", noise, DEFAULT_RATES)
    d = number("d", d, MIN_D, MAX_D, whole=True)
    rounds = number("rounds", d if rounds is None else rounds, 1, MAX_ROUNDS, whole=True)
    p = number("p", DEFAULT_RATES[noise] if p is None else p, 0, MAX_RATE)
    torus = _Torus(d)
    measure = torus.measure_by_ancillas(p) if noise == "circuit" else torus.measure_directly(p)
    prepared = torus.qubits + torus.checks if noise == "circuit" else torus.qubits

    circuit = stim.Circuit()
    for place in prepared:
        circuit.append("QUBIT_COORDS", torus.numbers([place]), place)
    circuit.append("R", torus.numbers(prepared))
    if noise == "circuit":
        circuit.append("X_ERROR", torus.numbers(prepared), p)
    circuit += measure + torus.detectors(first_round=True)
    circuit += (measure + torus.detectors(first_round=False)) * (rounds - 1)
    circuit += torus.read_out(p)
    return read_source(circuit)


class _Torus:
    def __init__(self, d: int) -> None:
        self.size = 2 * d
        places = [(x, y) for y, x in itertools.product(range(self.size), repeat=2)]
        self.qubits = [(x, y) for x, y in places if (x + y) % 2]
        self.vertices = [(x, y) for x, y in places if x % 2 == y % 2 == 0]
        self.plaquettes = [(x, y) for x, y in places if x % 2 == y % 2 == 1]
        self.checks = self.vertices + self.plaquettes
        self._numbers = {place: index for index, place in enumerate(self.qubits + self.checks)}

    def numbers(self, places: Iterable[Place]) -> list[int]:
        return [self._numbers[x % self.size, y % self.size] for x, y in places]

    def qubits_of(self, check: Place) -> list[int]:
        return self.numbers((check[0] + dx, check[1] + dy) for dx, dy in _STEPS)

    def measure_directly(self, p: float) -> stim.Circuit:
        products = ("*".join(f"{'XZ'[x % 2]}{qubit}" for qubit in self.qubits_of((x, y))) for x, y in self.checks)
        circuit = stim.Circuit("TICK")
        circuit.append("DEPOLARIZE1", self.numbers(self.qubits), p)
        return circuit + stim.Circuit(f"MPP({p!r}) {' '.join(products)}")

    def measure_by_ancillas(self, p: float) -> stim.Circuit:
        circuit = stim.Circuit("TICK")

        def apply(gate: str, targets: list[int], channel: str) -> None:
            circuit.append(gate, targets)
            circuit.append(channel, targets, p)
            circuit.append("TICK")

        circuit.append("DEPOLARIZE1", self.numbers(self.qubits), p)
        apply("H", self.numbers(self.vertices), "DEPOLARIZE1")
        for dx, dy in _STEPS:
            from_vertices = [place for x, y in self.vertices for place in ((x, y), (x + dx, y + dy))]
            to_plaquettes = [place for x, y in self.plaquettes for place in ((x + dx, y + dy), (x, y))]
            apply("CX", self.numbers(from_vertices + to_plaquettes), "DEPOLARIZE2")
        apply("H", self.numbers(self.vertices), "DEPOLARIZE1")
        circuit.append("MR", self.numbers(self.checks), p)
        circuit.append("X_ERROR", self.numbers(self.checks), p)
        return circuit

    def detectors(self, *, first_round: bool) -> stim.Circuit:
        """In the first round the vertices are random."""
        count = len(self.checks)
        lines = []
        for index, (x, y) in enumerate(self.checks):
            if not first_round:
                lines.append(f"DETECTOR({x}, {y}, 0) rec[{index - count}] rec[{index - 2 * count}]")
            elif x % 2:
                lines.append(f"DETECTOR({x}, {y}, 0) rec[{index - count}]")
        return stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 0, 1)"]))

    def read_out(self, p: float) -> stim.Circuit:
        count = len(self.qubits)

        def records(qubits: list[int]) -> str:
            return " ".join(f"rec[{qubit - count}]" for qubit in qubits)

        lines = [f"M({p!r}) {' '.join(map(str, range(count)))}"]
        for index, (x, y) in enumerate(self.plaquettes):
            last_check = index - len(self.plaquettes) - count
            lines.append(f"DETECTOR({x}, {y}, 0) {records(self.qubits_of((x, y)))} rec[{last_check}]")
        odd = range(1, self.size, 2)
        lines.append(f"OBSERVABLE_INCLUDE(0) {records(self.numbers((0, y) for y in odd))}")
        lines.append(f"OBSERVABLE_INCLUDE(1) {records(self.numbers((x, 0) for x in odd))}")
        return stim.Circuit("\n".join(lines))
