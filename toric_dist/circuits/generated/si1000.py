"""Circuits written layer by layer under SI1000, the superconducting noise of Gidney et al., arXiv 2108.10457."""

from collections.abc import Iterable, Sequence

import stim


class NoisyWriter:
    """Each method is one layer, in which all other qubits idle."""

    def __init__(self, qubits: int, p: float) -> None:
        self._qubits = qubits
        self._p = p
        self._lines: list[str] = []

    def reset(self, *, x: Sequence[int], z: Sequence[int]) -> None:
        for gate, flip, targets in (("RX", "Z_ERROR", x), ("R", "X_ERROR", z)):
            self.line(gate, targets)
            self.line(f"{flip}({2 * self._p})", targets)
        self._idle([*x, *z], 2 * self._p)

    def cnots(self, pairs: Iterable[tuple[int, int]]) -> None:
        targets = [qubit for pair in pairs for qubit in pair]
        self.line("CX", targets)
        self.line(f"DEPOLARIZE2({self._p})", targets)
        self._idle(targets, self._p / 10)

    def measure(self, *, x: Sequence[int], z: Sequence[int]) -> None:
        self.line(f"MX({5 * self._p})", x)
        self.line(f"M({5 * self._p})", z)
        self._idle([*x, *z], 2 * self._p)

    def parity(self, name: str, lookbacks: Iterable[int]) -> None:
        self.line(name, [f"rec[{lookback}]" for lookback in lookbacks])

    def line(self, name: str, targets: Iterable[object] = ()) -> None:
        self._lines.append(" ".join([name, *map(str, targets)]))

    def take(self) -> stim.Circuit:
        """What was written since the last time."""
        circuit = stim.Circuit("\n".join(self._lines))
        self._lines.clear()
        return circuit

    def _idle(self, busy: list[int], chance: float) -> None:
        self.line(f"DEPOLARIZE1({chance})", sorted(set(range(self._qubits)) - set(busy)))
        self.line("TICK")
