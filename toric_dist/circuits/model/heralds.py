"""Heralds: detectors that say where an error may have struck, and so only change a shot's priors.

stim writes a heralded channel as up to four errors: its herald alone, and its herald with X, Z and Y. A circuit
*declares* a herald, and those errors then exclude one another. In a bare error model they are independent, so two may
hide the herald; there a herald is *inferred* only where conditioning on it is exact for the model as it stands.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.mechanisms import HERALD_TAG, Component, Mechanisms, from_errors, to_errors
from toric_dist.support.arrays import Flags, Floats, Indices

NO_ERROR = -1
_PLAIN, _UNREPORTED, _REPORTED = range(3)  # what a measurement's result is
_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""What I, X, Z and Y do to the parity of the X part, of the Z part, and of their sum."""


class Heralds(NamedTuple):
    detectors: Indices
    errors: Indices
    """(heralds, 4): the herald alone, and with X, Z and Y; or `NO_ERROR`."""
    is_declared: Flags

    def priors_in(self, priors: Floats) -> Floats:
        """(errors,) -> (heralds, 4)."""
        return np.append(priors, 0)[self.errors]

    def take(self, which: Indices | Flags) -> "Heralds":
        return Heralds._make(column[which] for column in self)


def conditional_priors(heralds: Heralds, priors: Floats, has_fired: Flags | bool) -> tuple[Floats, Flags]:
    """(heralds, 4) -> the same for independent errors, given each herald's value; and whether they are exact.

    Where no independent errors make the same channel, these keep the probabilities of its X part and its Z part.
    """
    fired = np.broadcast_to(has_fired, len(priors))[:, None]
    totals = np.maximum(priors.sum(axis=1, keepdims=True), 1e-300)
    exclusive = np.where(fired, priors @ _SIGNS.T / totals, 1)
    biases = 1 - 2 * priors[:, None, :]
    turning, keeping = (np.where(sign == _SIGNS, biases, 1).prod(axis=2) for sign in (-1, 1))
    sign = np.where(fired, -1, 1)
    independent = (turning + sign * keeping) / np.maximum(1 + sign * biases.prod(axis=2), 1e-300)
    # The means of the three parities are products of the errors' biases: x = X Y, z = Z Y, and both = X Z.
    means = np.where(heralds.is_declared[:, None], exclusive, independent)
    x, z, both = np.where(abs(means) < 1e-9, 1e-9, means).T
    needs_y = (heralds.errors[:, 3] != NO_ERROR) & (x * z * both > 0) & (abs(both) > 1e-9)
    y = np.sqrt(np.clip(np.where(needs_y, x * z / both, 1), np.maximum(x * x, z * z), 1))
    found = np.stack([np.ones_like(y), x / y, z / y, y], axis=1)
    return (1 - found.clip(-1, 1)) / 2, abs(x * z / y**2 - both) < 1e-8


def find_heralds(whole: Mechanisms, declared: Indices, *, infer: bool) -> Heralds:
    """`whole` has one component an error."""
    counts = np.bincount(whole.detectors, minlength=int(declared.max(initial=0)) + 1)
    is_suspect = np.isin(counts, (2, 4)) & infer
    is_suspect[declared] = True
    entries = np.flatnonzero(is_suspect[whole.detectors])
    errors = to_errors(whole) if len(entries) else []
    touching: dict[int, list[int]] = defaultdict(list)
    for detector, error in zip(whole.detectors[entries].tolist(), whole.detector_owners[entries].tolist(), strict=True):
        touching[detector].append(error)
    is_declared = set(declared.tolist())
    known = {symptom for _, [symptom] in errors}
    taken: set[int] = set()
    found: dict[int, list[int]] = {}
    for herald in sorted(touching, key=lambda each: (each not in is_declared, each)):
        own = touching[herald]
        # Several detectors may report one herald.
        hidden = {each for each in errors[own[0]][1][0][0] if each in is_declared and touching[each] == own} | {herald}
        rests = {_without(errors[error][1][0], hidden): error for error in own}
        slots = _as_channel(rests) if len(rests) == len(own) and taken.isdisjoint(own) else None
        if slots and (herald in is_declared or _looks_heralded(list(rests), known)):
            found |= {each: [NO_ERROR] * 4 for each in hidden} | {herald: slots}
            taken.update(own)
    detectors = np.array(list(found), np.int64)
    heralds = Heralds(detectors, np.array(list(found.values()), np.int64).reshape(-1, 4), np.isin(detectors, declared))
    priors = heralds.priors_in(whole.probabilities)
    is_exact = conditional_priors(heralds, priors, True)[1] & conditional_priors(heralds, priors, False)[1]
    is_like_erasure = (heralds.errors[:, 2] != NO_ERROR) | (priors[:, 0] == priors[:, 1])
    return heralds.take(heralds.is_declared | (is_exact & is_like_erasure))


def _without(symptom: Component, hidden: set[int]) -> Component:
    return tuple(detector for detector in symptom[0] if detector not in hidden), symptom[1]


def _as_channel(rests: dict[Component, int]) -> list[int] | None:
    """The errors in the order I, X, Z, Y, where Y has the most detectors. None if they are no Paulis of one qubit."""
    paulis = sorted(rests.keys() - {((), 0)}, key=lambda rest: (len(rest[0]), rest))
    if len(paulis) >= 3:
        x, z, *y = paulis
        if y != [(tuple(sorted(set(x[0]) ^ set(z[0]))), x[1] ^ z[1])]:
            return None
    return [rests.get(((), 0), NO_ERROR), *(rests[pauli] for pauli in paulis), *[NO_ERROR] * (3 - len(paulis))]


def _looks_heralded(rests: list[Component], known: set[Component]) -> bool:
    """Conditioning on the end of a plain chain would be exact too, but slower, and would gain nothing."""
    paulis = [rest for rest in rests if rest[0]]
    return ((), 0) in rests and len(paulis) == len(rests) - 1 and any(len(p[0]) > 1 or p in known for p in paulis)


def without_heralds(given: Mechanisms, whole: Mechanisms, heralds: Heralds) -> Mechanisms:
    """The same errors, of which none flips a herald. A Y is the sum of its X and its Z."""
    if not len(heralds.detectors):
        return given
    errors, symptoms = to_errors(given), to_errors(whole)
    hidden = set(heralds.detectors.tolist())
    for slots in heralds.errors.tolist():
        rests = [_without(symptoms[error][1][0], hidden) for error in slots]
        for error, components in zip(slots, ([rests[0]], [rests[1]], [rests[2]], rests[1:3]), strict=True):
            if error != NO_ERROR:
                errors[error] = (errors[error][0], components)
    return from_errors(errors, given.words)


def with_heralds_declared(circuit: stim.Circuit) -> tuple[stim.Circuit, int]:
    """Each detector that reports a herald gets a tag, which stim carries into the error model.

    Also returns how many heralds no detector reports.
    """
    text = str(circuit)
    if "HERALDED" not in text:
        return circuit, 0
    lookback = max((int(record.partition("]")[0]) for record in text.split("rec[-")[1:]), default=0)
    tagged, _, unreported = _tagged(circuit, (_PLAIN,) * lookback)
    return tagged, unreported


def _tagged(block: stim.Circuit, recent: tuple[int, ...]) -> tuple[stim.Circuit, tuple[int, ...], int]:
    """`recent` says what the latest results are. It comes back updated, with the change in unreported heralds."""
    tagged = stim.Circuit()
    unreported = 0
    for item in block:
        if isinstance(item, stim.CircuitRepeatBlock):
            left = item.repeat_count
            while left:
                before = recent
                body, recent, added = _tagged(item.body_copy(), before)
                turns = left if recent == before else 1
                tagged += body * turns
                unreported += added * turns
                left -= turns
            continue
        if item.name == "DETECTOR" and len(targets := item.targets_copy()) == 1 and recent[targets[0].value] != _PLAIN:
            place = len(recent) + targets[0].value
            unreported -= recent[place] == _UNREPORTED
            recent = (*recent[:place], _REPORTED, *recent[place + 1 :])
            item = stim.CircuitInstruction("DETECTOR", targets, item.gate_args_copy(), tag=HERALD_TAG)
        elif count := item.num_measurements:
            is_herald = item.name.startswith("HERALDED")
            unreported += count * is_herald
            recent = (recent + (_UNREPORTED if is_herald else _PLAIN,) * count)[count:]
        tagged.append(item)
    return tagged, recent, unreported
