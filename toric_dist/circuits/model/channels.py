"""A circuit's noise, one channel at a time, and the gate that each belongs to."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import stim

from toric_dist.circuits.model.mechanisms import Mechanisms, mechanisms_of, summed
from toric_dist.support.arrays import Indices

IDLE = "idle"
_INSTRUCTION = re.compile(r"\s*(\S+?)(?:\[([^\]]*)\])?(?:\(([^)]*)\))?(?: (.*))?")
_QUBIT = re.compile(r"(?<![-\[\d])\d+")
_TAG = re.compile(r"^error\[(\d+)\]", re.MULTILINE)
_ENDS_OF_LAYERS = ("TICK", "REPEAT", "}")
_WITHOUT_EFFECT = ("I", "II", "I_ERROR", "II_ERROR")


class NoiseSource(NamedTuple):
    """One channel on some qubits, over all the times that it strikes there beside one kind of gate."""

    kind: str
    """Such as `DEPOLARIZE2 after CX`."""
    gate: str
    """Such as `CX 2 3`, or `idle 5`."""
    qubits: tuple[int, ...]


class Instruction(NamedTuple):
    """A line of a circuit. stim's text is several times faster to walk than its objects."""

    name: str
    tag: str = ""
    arguments: tuple[float, ...] = ()
    targets: str = ""
    source: NoiseSource | None = None
    """Set for a channel: noise that strikes one group of targets."""
    is_guessed: bool = False
    """Whether it is a channel that the circuit lacks."""

    @classmethod
    def read(cls, line: str) -> "Instruction":
        found = _INSTRUCTION.fullmatch(line)
        assert found
        name, tag, arguments, targets = found.groups("")
        return cls(name, tag, tuple(map(float, arguments.split(","))) if arguments else (), targets)

    def __str__(self) -> str:
        arguments = f"({', '.join(map(str, self.arguments))})" if self.arguments else ""
        return f"{self.name}{f'[{self.tag}]' if self.tag else ''}{arguments} {self.targets}"

    @property
    def is_measurement(self) -> bool:
        return self._is("produces_measurements") and not self.name.startswith(("HERALDED", "MPAD"))

    @property
    def is_gate(self) -> bool:
        return self._is("is_unitary") or self._is("is_reset") or self.is_measurement

    @property
    def is_noisy(self) -> bool:
        return (self._is("is_noisy_gate") or self._is("produces_measurements")) and any(self.arguments)

    @property
    def qubits(self) -> tuple[int, ...]:
        return () if self.name == "MPAD" else tuple(map(int, _QUBIT.findall(self.targets)))

    def by_group(self) -> list["Instruction"]:
        if self.name in ("E", "ELSE_CORRELATED_ERROR"):
            return [self]
        words, size = self.targets.split(), 1 + self._is("is_two_qubit_gate")
        return [self._replace(targets=" ".join(words[k : k + size])) for k in range(0, len(words), size)]

    def operations(self) -> list["Instruction"]:
        """Its groups that are gates on the device, which feedback from a measurement is not."""
        return [own for own in self.by_group() if "[" not in own.targets] if self.is_gate else []

    def _is(self, what: str) -> bool:
        return self.name not in (*_ENDS_OF_LAYERS, *_WITHOUT_EFFECT) and getattr(stim.gate_data(self.name), what)


Script: TypeAlias = list[Instruction]


class Origins(NamedTuple):
    errors: Mechanisms
    """Those of different owners are not merged."""
    owners: Indices
    """(errors,)."""


def script_of(circuit: stim.Circuit) -> Script:
    """With every noisy instruction split into its channels. Loops stay."""
    return [item for layer in _layers(map(Instruction.read, str(circuit).splitlines())) for item in _attributed(layer)]


def circuit_of(script: Script, rewritten: Callable[[Instruction], Instruction] = lambda own: own) -> stim.Circuit:
    """With each channel `rewritten`."""
    return stim.Circuit("\n".join(str(rewritten(item) if item.source else item) for item in script))


def origins_of(script: Script, owner_of: Callable[[Instruction], int]) -> Origins:
    """Each channel gets its owner's number as a tag, which stim carries to its errors."""
    tagged = circuit_of(script, lambda channel: channel._replace(tag=str(owner_of(channel))))
    return origins_in(tagged.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True))


def origins_in(model: stim.DetectorErrorModel) -> Origins:
    """Of a model in which each error has its owner's number as a tag."""
    return Origins(summed(mechanisms_of(model)), np.array(_TAG.findall(str(model)), np.int64))


def label_of(gate: str, qubits: Iterable[int]) -> str:
    return " ".join([gate, *map(str, qubits)])


def _layers(items: Iterable[Instruction]) -> list[Script]:
    """Where all noise has layers of its own, the first after some gates is theirs, and the rest is the next gates'."""
    layers: list[Script] = [[]]
    for item in items:
        layers[-1].append(item)
        layers += [[]] * (item.name in _ENDS_OF_LAYERS)
    kinds = [(any(map(_is_a_step, own)), any(item.is_noisy and not item.is_gate for item in own)) for own in layers]
    if (True, True) in kinds:
        return layers
    joined: list[Script] = []
    for layer, (before, kind) in zip(layers, itertools.pairwise([(False, False), *kinds]), strict=True):
        is_noise_after_gates = before[0] and kind[1]
        if joined and (is_noise_after_gates or not any(map(_is_a_step, joined[-1]))):
            joined[-1] += layer
        else:
            joined.append(layer)
    return joined


def _is_a_step(item: Instruction) -> bool:
    return item.is_gate or item.name == "I"


def _attributed(layer: Script) -> Iterator[Instruction]:
    """Noise belongs to the gate that its qubit had last in the layer, or else to the one that it has next.

    A qubit that waits for a gate on two is idle.
    """
    gates = [{qubit: own.name for own in item.operations() for qubit in own.qubits} for item in layer]
    first = {qubit: name for own in reversed(gates) for qubit, name in own.items()}
    last: dict[int, str] = {}
    for item, own in zip(layer, gates, strict=True):
        if not item.is_noisy:
            yield item
        for channel in item.by_group() if item.is_noisy else ():
            qubits = channel.qubits
            if item.is_gate or not qubits:
                kind, gate = f"wrong result of {item.name}", item.name
            elif gate := last.get(qubits[0], ""):
                kind = f"{item.name} after {gate}"
            elif (gate := first.get(qubits[0], "")) and (len(qubits) > 1 or not stim.gate_data(gate).is_two_qubit_gate):
                kind = f"{item.name} before {gate}"
            else:
                kind, gate = f"{item.name} while {IDLE}", IDLE
            yield channel._replace(source=NoiseSource(kind, label_of(gate, qubits), qubits))
        last |= own
