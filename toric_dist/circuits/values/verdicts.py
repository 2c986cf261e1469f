"""What a decoder decides."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import stage


class Verdicts(NamedTuple):
    classes: Indices
    """(shots,)."""
    doubts: Floats
    """(shots,): the chance that the class is wrong. A confidence would round the smallest away."""
    shots: Indices
    parts: Indices
    """Shot `shots[k]` flips the part `parts[k]`. They are in no order, and a part that is flipped twice stays."""

    @classmethod
    def blank(cls, shots: int) -> "Verdicts":
        return cls(np.zeros(shots, np.uint64), np.zeros(shots), np.zeros(0, np.int64), np.zeros(0, np.int32))

    def totals(self, rows: Indices) -> Indices:
        """(parts, words) -> (shots, words): the XOR over each correction."""
        out = np.zeros((len(self.classes), rows.shape[1]), np.uint64)
        _add_rows(self.shots.astype(np.int64), self.parts.astype(np.int64), rows, out)
        return out

    def overruled(self, shots: Indices, later: "Verdicts", adopted: Flags | None = None) -> "Verdicts":
        """With `later`, which is about these `shots`, in place of what was decided for those that are `adopted`."""
        adopted = np.ones(len(shots), bool) if adopted is None else adopted
        classes = self.classes.copy()
        classes[shots[adopted]] = later.classes[adopted]
        doubts = self.doubts.copy()
        doubts[shots] = np.where(classes[shots] == later.classes, later.doubts, 1 - later.doubts)
        is_kept = np.ones(len(classes), bool)
        is_kept[shots[adopted]] = False
        kept, added = is_kept[self.shots], adopted[later.shots]
        owners = np.concatenate([self.shots[kept], shots[later.shots[added]]])
        return Verdicts(classes, doubts, owners, np.concatenate([self.parts[kept], later.parts[added]]))


def in_sequence(blocks: list[Verdicts]) -> Verdicts:
    firsts = np.cumsum([0, *(len(block.classes) for block in blocks[:-1])])
    shifted = (block._replace(shots=block.shots + first) for block, first in zip(blocks, firsts, strict=True))
    return Verdicts._make(np.concatenate(columns) for columns in zip(*shifted, strict=True))


@stage
def _add_rows(shots: Indices, parts: Indices, rows: Indices, out: Indices) -> None:
    for k in range(len(shots)):
        for word in range(rows.shape[1]):
            out[shots[k], word] ^= rows[parts[k], word]
