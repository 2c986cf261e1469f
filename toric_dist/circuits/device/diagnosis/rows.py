"""The unknowns of a fit. Each row is a factor on sources of noise that the events cannot tell apart."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from toric_dist.circuits.device.diagnosis.parities import Parities
from toric_dist.circuits.device.diagnosis.stretches import Stretches
from toric_dist.circuits.device.moments import variances_of
from toric_dist.circuits.model.channels import Instruction, NoiseSource, Script, circuit_of, origins_of, script_of
from toric_dist.circuits.model.fitted_circuit import header_for, marked
from toric_dist.circuits.model.generic_noise import filled
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.errors import InputError

MAX_ROWS = 12_000
_UNSTATED = 0.1  # of the median channel: the first guess at one that a noisy circuit lacks
_MOST_MIXED = 0.999  # of the probability at which a channel mixes fully
_ALIKE = 0.95  # the cosine at which two sources on one qubit share a row. Each would have three times its error bar.
_SAME = 0.9999  # that at which any do


class Row(NamedTuple):
    gate: str
    qubits: tuple[int, ...]
    sources: tuple[NoiseSource, ...]
    """The row's probabilities are those that the first would need to cause all of their errors."""
    stated: float
    strength: float
    """At a factor of 1."""
    most: float
    """The probability at which it mixes fully."""

    def probability_at(self, factor: float) -> float:
        return -self.most * math.expm1(min(-factor * self.strength, 1))


class NoiseRows:
    """Attributes:
    symptoms: (symptoms, most detectors), of a sample.
    rates: (symptoms, rows), at factors of 1.
    """

    def __init__(self, stretches: Stretches) -> None:
        self.stretches = stretches
        self._script = _with_weak_guesses(filled(script_of(stretches.circuit)))
        channels = defaultdict(list)
        for item in (item for item in self._script if item.source):
            channels[_key_of(item)].append(item)
        numbers = {key: number for number, key in enumerate(channels)}
        errors, owners = origins_of(list(_unheralded(self._script, numbers)), lambda channel: int(channel.tag))
        self.symptoms, by_source = _symptoms_of(errors, owners, len(channels), stretches)
        self.parities = Parities(self.symptoms, stretches.length)
        products = _products_of(self.parities, self.parities.containing @ by_source)
        groups = _groups_of(products, [source for source, _ in channels])
        if len(groups) > MAX_ROWS:
            raise InputError(f"the circuit has {len(groups):,} sources of noise to fit; the limit is {MAX_ROWS:,}")
        members, keys = list(channels.values()), list(channels)
        self.rows = [_row_of([members[k] for k in own], products[[own[0]]][:, own].toarray()[0]) for own in groups]
        self._row_of = {keys[k]: row for row, own in enumerate(groups) for k in own}
        entries = np.ones(len(self._row_of)), (np.concatenate(groups), list(self._row_of.values()))
        self.rates = by_source @ csr_array(entries, (len(keys), len(groups)))

    def simulator(self, factors: Floats) -> stim.Circuit:
        """With its loop cut short."""
        return circuit_of(self._script, lambda channel: self._scaled(channel, factors))

    def fitted_circuit(self, factors: Floats, shots: int) -> stim.Circuit:
        def fitted(channel: Instruction) -> Instruction:
            stated = (0.0,) if channel.is_guessed else channel.arguments
            if _key_of(channel) not in self._row_of:
                return channel._replace(arguments=stated)
            return marked(self._scaled(channel, factors), stated)

        return circuit_of([header_for(shots), *self.stretches.uncut(self._script)], fitted)

    def _scaled(self, channel: Instruction, factors: Floats) -> Instruction:
        if (row := self._row_of.get(_key_of(channel))) is None:
            return channel
        probability = _most_of(channel) * min(-math.expm1(-factors[row] * _strength_of(channel)), _MOST_MIXED)
        return channel._replace(
            arguments=tuple(probability * own / sum(channel.arguments) for own in channel.arguments)
        )


def _key_of(channel: Instruction) -> tuple[NoiseSource, int]:
    """A qubit may idle for a gate's time and for a measurement's, so rates that are far apart are two sources."""
    assert channel.source
    return channel.source, round(math.log10(sum(channel.arguments)))


def _most_of(channel: Instruction) -> float:
    outcomes = {"DEPOLARIZE1": 3, "DEPOLARIZE2": 15}.get(channel.name, 1)
    outcomes = sum(map(bool, channel.arguments)) if channel.name.startswith("PAULI") else outcomes
    return outcomes / (outcomes + 1)


def _strength_of(channel: Instruction) -> float:
    """The rates of a channel's errors are in proportion to this."""
    return -math.log1p(-min(sum(channel.arguments) / _most_of(channel), _MOST_MIXED))


def _unheralded(script: Script, numbers: dict[tuple[NoiseSource, int], int]) -> Iterator[Instruction]:
    """With each channel's number as its tag, and each herald apart from its Paulis.

    Those exclude one another, so only the parities that take in just one of the two are sums of rates.
    """
    for item in script:
        own = item._replace(tag=str(numbers[_key_of(item)])) if item.source else item
        if not (own.source and own.name.startswith("HERALDED")):
            yield own
            continue
        yield own._replace(name="MPAD", arguments=(sum(own.arguments),), targets="0")
        yield own._replace(name="PAULI_CHANNEL_1", arguments=own.arguments[1:] or (own.arguments[0] / 4,) * 3)


def _with_weak_guesses(script: Script) -> Script:
    if not (stated := [sum(item.arguments) for item in script if item.source and not item.is_guessed]):
        return script
    guess = (_UNSTATED * float(np.median(stated)),)
    return [item._replace(arguments=guess) if item.is_guessed else item for item in script]


def table_of(errors: Mechanisms, shifts: Indices, length: int) -> Indices:
    """(errors, most detectors): each one's detectors in a sample, once they are shifted; and then `length`."""
    table = np.full((len(shifts), errors.detector_counts.max(initial=1)), length)
    table[np.arange(table.shape[1]) < errors.detector_counts[:, None]] = (
        errors.detectors + shifts[errors.detector_owners]
    )
    return np.sort(np.where((table >= 0) & (table < length), table, length), axis=1)


def _symptoms_of(errors: Mechanisms, owners: Indices, sources: int, stretches: Stretches) -> tuple[Indices, csr_array]:
    """Also returns their rates (symptoms, sources)."""
    table = table_of(errors, np.full(len(owners), -stretches.first), stretches.length)
    if not (is_seen := table[:, 0] < stretches.length).any():
        raise InputError("no gate or measurement of the circuit can flip a detector, so there is nothing to fit")
    symptoms, numbers = np.unique(table[is_seen], axis=0, return_inverse=True)
    return symptoms, csr_array(
        (rate_of(errors.probabilities[is_seen]), (numbers, owners[is_seen])), (len(symptoms), sources)
    )


def _products_of(parities: Parities, design: csr_array) -> csr_array:
    """(sources, sources): of their signals, under the weights that the stated noise would give."""
    shared = design.sum(axis=1)
    variances = variances_of(probability_of(parities.by_detector(shared)), parities.sets, shared)
    return csr_array(design.T @ diags_array(1 / variances) @ design)


def _groups_of(products: csr_array, sources: list[NoiseSource]) -> list[Indices]:
    """Each begins with its measurement, or else its strongest source. One that no detector sees is in none."""
    norms, pairs = np.sqrt(products.diagonal()), products.tocoo()
    homes = np.array([own.qubits[0] if len(own.qubits) == 1 else -1 - number for number, own in enumerate(sources)])
    least = np.where(homes[pairs.row] == homes[pairs.col], _ALIKE, _SAME)
    is_close = pairs.data > least * norms[pairs.row] * norms[pairs.col]
    labels = connected_components(
        csr_array((pairs.data[is_close], (pairs.row[is_close], pairs.col[is_close])), pairs.shape)
    )[1]
    order = np.lexsort((-norms.round(9), [not own.gate.startswith("M") for own in sources], labels))
    return [own for own in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if norms[own[0]]]


def _row_of(members: list[list[Instruction]], products: Floats) -> Row:
    """From each source's channels, and its product with the first."""
    sources = tuple(dict.fromkeys(own[0].source for own in members if own[0].source))
    strengths = np.mean([_strength_of(channel) for channel in members[0]]) * products / products[0]
    stated = sum(strength for strength, own in zip(strengths, members, strict=True) if not own[0].is_guessed)
    gate = "+".join(dict.fromkeys(source.gate.split()[0] for source in sources))
    qubits = tuple(dict.fromkeys(qubit for source in sources for qubit in source.qubits))
    most = _most_of(members[0][0])
    return Row(gate, qubits, sources, float(f"{-most * math.expm1(-stated):.9g}") + 0, float(strengths.sum()), most)
