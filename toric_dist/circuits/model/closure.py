"""Parities that no error changes. A shot that breaks one cannot be explained."""

from collections.abc import Callable

import numpy as np

from toric_dist.circuits.model.components import ComponentModel, clusters_of
from toric_dist.support.arrays import Indices
from toric_dist.support.errors import InputError
from toric_dist.support.linear import Subspace
from toric_dist.support.words import bits_at, words_in

_LARGEST_ELIMINATION = 30_000  # detectors; beyond it, only whole clusters are checked here


class InexplicableError(InputError):
    def __init__(self, shot: int, cause: str) -> None:
        super().__init__(shot, cause)
        self.shot = shot
        self.cause = cause

    def at(self, where: Callable[[int], str]) -> InputError:
        return InputError(f"{where(self.shot)}: no error explains it, since {self.cause}; is it from another code?")

    def __str__(self) -> str:
        return str(self.at("shot {}".format))


class Closure:
    def __init__(self, model: ComponentModel, heralds: Indices) -> None:
        """No error of the model flips the detectors `heralds`, and yet they may fire."""
        is_wide = model.ends.shape[1] > 2 and model.detectors <= _LARGEST_ELIMINATION
        free = set(heralds.tolist())
        groups = [group for group in (_by_elimination if is_wide else _even_clusters)(model) if group[0] not in free]
        self._detectors = np.concatenate([np.zeros(0, np.int64), *groups])
        self._starts = np.cumsum([0, *map(len, groups)])

    def __bool__(self) -> bool:
        return len(self._detectors) > 0

    def require(self, events: Indices, first_detector: int = 0) -> None:
        """Refuse the first of these shots (shots, words) that breaks a parity."""
        if not self or not len(events):
            return
        bits = bits_at(events, self._detectors)
        for shot, group in np.argwhere(np.bitwise_xor.reduceat(bits, self._starts[:-1], axis=1))[:1].tolist():
            members = self._detectors[self._starts[group] : self._starts[group + 1]] + first_detector
            cause = f"no error changes detector D{members[0]}"
            if len(members) > 1:
                cause = f"errors flip the {len(members):,} detectors connected to D{members[0]} only in pairs"
            raise InexplicableError(shot, cause)


def _even_clusters(model: ComponentModel) -> list[Indices]:
    clusters = clusters_of(model)
    is_odd = (model.ends != model.detectors).sum(axis=1) % 2 == 1
    closed = np.flatnonzero(~np.isin(clusters, clusters[model.ends[is_odd, 0]]))
    closed = closed[np.argsort(clusters[closed], kind="stable")]
    return np.split(closed, np.unique(clusters[closed], return_index=True)[1][1:]) if len(closed) else []


def _by_elimination(model: ComponentModel) -> list[Indices]:
    """The sets of detectors that every component meets an even number of times."""
    span = Subspace()
    for ends in model.ends[np.argsort((model.ends != model.detectors).sum(axis=1), kind="stable")].tolist():
        if len(span) < model.detectors:
            span.add(sum(1 << end for end in ends if end != model.detectors))
    pivots = {length: column for length, (column, _) in span.pivots.items()}
    groups: list[Indices] = []
    for free in (detector for detector in range(model.detectors) if detector + 1 not in pivots):
        members = 1 << free
        for length in range(free + 2, model.detectors + 1):
            members |= (pivots.get(length, 0) & members).bit_count() % 2 << (length - 1)
        row = np.frombuffer(members.to_bytes(8 * words_in(model.detectors), "little"), np.uint8)
        groups.append(np.flatnonzero(np.unpackbits(row, bitorder="little")))
    return groups
