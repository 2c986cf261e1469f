"""Detection events and observable flips, as arrays that come from outside and as bit-packed rows."""

import numpy as np

from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.words import as_words, class_of
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.support.arrays import Array, Bits, Indices
from toric_dist.support.errors import InputError

_ENOUGH_EVENTS = 300


class EventLayout(ShotLayout):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detectors, f"for a circuit of {problem.detectors} detectors", problem.observables)
        self._problem = problem

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        bits = super().checked(rows, where)
        self.require_explicable(packed(bits), where)
        return bits

    def require_explicable(self, events: Bits, where: Where) -> None:
        if self._problem.closure:
            self._problem.closure.require(as_words(events) ^ self._problem.usual_events, where)

    def as_packed_rows(self, rows: Array) -> Bits:
        size = (self.width + 7) // 8
        if rows.dtype != np.uint8 or rows.shape[1:] != (size,):
            raise InputError(
                f"bit-packed shots must be uint8 of shape (shots, {size}), not {rows.dtype} of {rows.shape}"
            )
        if self.width % 8 and (rows[:, -1] >> self.width % 8).any():
            raise InputError(f"the shots have bits set beyond the circuit's {self.width} detectors")
        return rows

    def doubt(self, bits: Bits) -> str | None:
        """Errors light neighbours. Events of another circuit, or in another order, lie alone far more often."""
        if bits.sum() < _ENOUGH_EVENTS:
            return None
        simulated = self._problem.model.compile_sampler(seed=0).sample(len(bits))[0]
        if not bits[:, self.width * 3 // 4 :].any() and simulated[:, self.width * 3 // 4 :].sum() > _ENOUGH_EVENTS / 4:
            return "the last detectors never fire; are these the events of a smaller circuit?"
        if self._lonely_share(bits) > 2 * self._lonely_share(simulated) + 0.2:
            return "the events do not lie as this circuit's errors would put them; are they from another circuit?"
        return None

    def _lonely_share(self, bits: Array) -> float:
        graph = self._problem.graph
        lit = np.pad(bits[:, graph.detectors], ((0, 0), (0, 1))).astype(bool)
        inner = graph.ends[graph.ends[:, 1] < self.width]
        adjacency = coo_matrix(
            (np.ones(2 * len(inner), bool), (inner.ravel(), inner[:, ::-1].ravel())), (self.width + 1,) * 2
        )
        lonely = lit & ~(adjacency.tocsr() @ lit.T).T
        return float(lonely.sum() / max(1, lit.sum()))


def packed(bits: Bits) -> Bits:
    """As stim packs them: the first bit is the lowest."""
    return np.packbits(bits, axis=1, bitorder="little")


def unpacked(rows: Bits, width: int) -> Bits:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")


def classes_of(packed_flips: Bits) -> Indices:
    """(shots, bytes) -> (shots,): the observables as one number."""
    return class_of(as_words(packed_flips))


def flips_of(classes: Indices, observables: int) -> Bits:
    """(shots,) -> (shots, observables)."""
    return unpacked(classes.astype("<u8")[:, None].view(np.uint8), observables)
