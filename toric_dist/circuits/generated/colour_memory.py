"""The triangular colour code as a Z memory, in the superdense circuit of Gidney and Jones, arXiv 2312.08813.

Each face has a Bell pair of ancillas, which picks up the Z check and then the X check. The fourth coordinate of a
detector is Chromobius's: its colour, and three more in the Z basis.
"""

import stim

from toric_dist.circuits.generated.names import MAX_D, MAX_ROUNDS, MIN_D
from toric_dist.circuits.generated.si1000 import NoisyWriter
from toric_dist.support.errors import InputError
from toric_dist.support.schema import number

_HIGHEST_P = 0.1  # a measurement is then a coin toss
_STEPS = ((1, 1), (2, 0), (1, -1))  # from a face to the qubits of its right ancilla; the left one mirrors them


def colour_memory(d: int, rounds: int, p: float) -> stim.Circuit:
    if number("d", d, MIN_D, MAX_D, whole=True) % 2 == 0:
        raise InputError(f"a triangular colour code has an odd d, and not {d}")
    number("rounds", rounds, 1, MAX_ROUNDS, whole=True)
    number("p", p, 0, _HIGHEST_P)
    patch = _Patch(d, p)
    patch.writer.reset(x=patch.left, z=[*patch.right, *patch.qubits.values()])
    circuit = patch.round(is_first=True)
    patch.writer.reset(x=patch.left, z=patch.right)
    return circuit + patch.round(is_first=False) * (rounds - 1) + patch.read_out()


class _Patch:
    def __init__(self, d: int, p: float) -> None:
        width = (3 * d - 1) // 2
        sites = {(2 * k + y, y): (k - y) % 3 == 2 for y in range(width) for k in range(width - y)}
        self.faces = [site for site, is_face in sites.items() if is_face]
        self.qubits = {site: qubit for qubit, site in enumerate(site for site in sites if not sites[site])}
        self.left = [len(self.qubits) + face for face in range(len(self.faces))]
        self.right = [ancilla + len(self.faces) for ancilla in self.left]
        self.writer = NoisyWriter(len(self.qubits) + 2 * len(self.faces), p)

    def round(self, *, is_first: bool) -> stim.Circuit:
        writer, count = self.writer, len(self.faces)
        writer.cnots(zip(self.left, self.right, strict=True))
        for step in _STEPS:
            writer.cnots((qubit, ancilla) for ancilla, qubit in self._contacts(step))
        for step in _STEPS:
            writer.cnots(self._contacts(step))
        writer.cnots(zip(self.left, self.right, strict=True))
        writer.measure(x=self.left, z=self.right)
        # A Z check that comes out odd leaves X on the right half of its face.
        for ancilla, qubit in (contact for step in _STEPS for contact in self._contacts(step)):
            if ancilla in self.right:
                writer.line("CX", [f"rec[{ancilla - self.right[-1] - 1}]", qubit])
        for face, (x, y) in enumerate(self.faces):
            own = face - count
            if not is_first:
                writer.parity(f"DETECTOR({x}, {y}, 0, {y % 3})", [own - count, own - 3 * count])
            writer.parity(f"DETECTOR({x}, {y}, 0, {3 + y % 3})", [own] if is_first else [own, own - 2 * count])
        writer.line("SHIFT_COORDS(0, 0, 1)")
        return writer.take()

    def read_out(self) -> stim.Circuit:
        writer, count = self.writer, len(self.qubits)
        writer.measure(x=[], z=range(count))
        for face, (x, y) in enumerate(self.faces):
            around = [(x + side * dx, y + dy) for dx, dy in _STEPS for side in (-1, 1)]
            own = [self.qubits[site] - count for site in around if site in self.qubits]
            writer.parity(f"DETECTOR({x}, {y}, 0, {3 + y % 3})", [*own, face - len(self.faces) - count])
        writer.parity("OBSERVABLE_INCLUDE(0)", [qubit - count for (_, y), qubit in self.qubits.items() if y == 0])
        return writer.take()

    def _contacts(self, step: tuple[int, int]) -> list[tuple[int, int]]:
        """Pairs of an ancilla and a qubit."""
        return [
            (ancilla, self.qubits[site])
            for side, ancillas in ((-1, self.left), (1, self.right))
            for ancilla, (x, y) in zip(ancillas, self.faces, strict=True)
            if (site := (x + side * step[0], y + step[1])) in self.qubits
        ]
