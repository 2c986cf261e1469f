"""What is decided about some shots."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import stage
from toric_dist.support.words import class_of, words_in


class Solution(NamedTuple):
    flips: Indices
    """(shots, words): the observables."""
    failure_probabilities: Floats
    """(shots,): that any of the flips is wrong. A confidence would round the smallest away."""
    flip_probabilities: Floats
    """(shots, observables) where the shots were asked `in_full`, and otherwise (shots, 0)."""
    owners: Indices
    correction: Indices
    """Shot `owners[k]` flips `correction[k]`: a component for a solver, and an error for a pipeline. They are in no
    order, and what is flipped twice is not flipped."""

    @classmethod
    def blank(cls, shots: int, observables: int, *, in_full: bool = False) -> "Solution":
        flips = np.zeros((shots, words_in(observables)), np.uint64)
        nothing = np.zeros(0, np.int64)
        return cls(flips, np.zeros(shots), np.zeros((shots, observables * in_full)), nothing, nothing)

    @property
    def classes(self) -> Indices:
        return class_of(self.flips)

    def totals(self, rows: Indices) -> Indices:
        """(components, words) -> (shots, words): the XOR over each correction."""
        out = np.zeros((len(self.flips), rows.shape[1]), np.uint64)
        _add_rows(self.owners.astype(np.int64, copy=False), self.correction.astype(np.int64, copy=False), rows, out)
        return out

    def extended(self, owners: Indices, correction: Indices) -> "Solution":
        return self._replace(owners=np.append(self.owners, owners), correction=np.append(self.correction, correction))

    def overruled(self, shots: Indices, later: "Solution", adopted: Flags | None = None) -> "Solution":
        """With `later`, which is about these `shots`, in place of what was decided for those that are `adopted`."""
        adopted = np.ones(len(shots), bool) if adopted is None else adopted
        flips, failing, flipping = self.flips.copy(), self.failure_probabilities.copy(), self.flip_probabilities.copy()
        flips[shots[adopted]] = later.flips[adopted]
        agrees = (flips[shots] == later.flips).all(axis=1)
        failing[shots] = np.where(agrees, later.failure_probabilities, 1 - later.failure_probabilities)
        flipping[shots] = later.flip_probabilities
        is_kept = np.ones(len(flips), bool)
        is_kept[shots[adopted]] = False
        kept, added = is_kept[self.owners], adopted[later.owners]
        result = Solution(flips, failing, flipping, self.owners[kept], self.correction[kept])
        return result.extended(shots[later.owners[added]], later.correction[added])


def in_sequence(blocks: list[Solution]) -> Solution:
    if len(blocks) == 1:
        return blocks[0]
    firsts = np.cumsum([0, *(len(block.flips) for block in blocks[:-1])])
    shifted = (block._replace(owners=block.owners + first) for block, first in zip(blocks, firsts, strict=True))
    return Solution._make(np.concatenate(columns) for columns in zip(*shifted, strict=True))


@stage
def _add_rows(owners: Indices, correction: Indices, rows: Indices, out: Indices) -> None:
    for k in range(len(owners)):
        for word in range(rows.shape[1]):
            out[owners[k], word] ^= rows[correction[k], word]
