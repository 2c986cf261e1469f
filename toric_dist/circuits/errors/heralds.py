"""Erasures, found by the shape of their errors.

stim writes an erasure as independent errors of one chance: its herald alone, and its herald with each Pauli. Two of
them could then strike together and hide the herald, which never happens. So those errors are taken out of the model,
and a herald that fires makes its Paulis as likely as not, in that shot.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.mechanisms import Error, Mechanisms, Part, from_errors, joined, summed, to_errors

NEGLIGIBLE = 1e-10
"""The chance of an error that is in the model only so that a shot can raise it."""


class Erasures(NamedTuple):
    heralds: list[int]
    paulis: list[Part]
    """One for each entry of `heralds`, which may repeat."""


def without_erasures(mechanisms: Mechanisms, detectors: int) -> tuple[Mechanisms, Erasures]:
    erasures = Erasures([], [])
    owners = mechanisms.part_owners[mechanisms.detector_owners]
    counts = np.bincount(mechanisms.detectors, minlength=detectors)
    is_suspect = np.isin(counts, (2, 4))[mechanisms.detectors]
    if not is_suspect.any():
        return mechanisms, erasures
    errors = to_errors(summed(mechanisms))
    known = {parts[0] for _, parts in errors}
    touching: dict[int, list[int]] = defaultdict(list)
    for detector, owner in zip(mechanisms.detectors[is_suspect].tolist(), owners[is_suspect].tolist(), strict=True):
        touching[detector].append(owner)
    kept = np.ones(len(errors), bool)
    for herald, own in touching.items():
        if kept[own].all() and (paulis := _paulis(herald, [errors[index] for index in own], known)):
            kept[own] = [errors[index][1] == [((herald,), 0)] for index in own]
            erasures.heralds.extend([herald] * len(paulis))
            erasures.paulis.extend(paulis)
    added = from_errors([(NEGLIGIBLE, [pauli]) for pauli in erasures.paulis], mechanisms.words)
    return joined([mechanisms.take(kept), added]), erasures


def _paulis(herald: int, errors: list[Error], known: set[Part]) -> list[Part]:
    """Those that generate the erasure which these errors of one detector make up; none if they are no erasure."""
    if len({chance for chance, _ in errors}) > 1 or any(herald not in parts[0][0] for _, parts in errors):
        return []
    rests = [(tuple(each for each in parts[0][0] if each != herald), parts[0][1]) for _, parts in errors]
    nothing, *paulis = sorted(rests, key=lambda rest: (len(rest[0]), rest))
    if nothing != ((), 0) or not all(detectors for detectors, _ in paulis):
        return []
    if len(paulis) == 1:  # the end of a plain chain looks the same, but for a lone detector that no error flips alone
        return paulis if len(paulis[0][0]) > 1 or paulis[0] in known else []
    x, z, y = paulis
    return [x, z] if (set(x[0]) ^ set(z[0]), x[1] ^ z[1]) == (set(y[0]), y[1]) else []
