"""What the roles hand to one another: named arrays of fixed shapes, so that all of it can be allocated once."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from toric_dist.support.arrays import Array


class Field(NamedTuple):
    shape: tuple[int, ...]
    dtype: DTypeLike

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def batched(self, rows: int) -> "Field":
        return Field((rows, *self.shape), self.dtype)


Layout: TypeAlias = Mapping[str, Field]
Message: TypeAlias = dict[str, Array]


def chunk_layout(record: np.dtype[Any], size: int) -> Layout:
    """From an actor to IO."""
    return {"records": Field((size,), record), "priorities": Field((size,), np.float32)}


def batch_layout(examples: Layout, size: int) -> Layout:
    """From IO to the learner, who fills in the priorities for the way back."""
    return {
        **examples,
        "importance": Field((size,), np.float32),
        "tickets": Field((size,), np.int64),
        "priorities": Field((size,), np.float32),
    }


def bytes_of(layout: Layout) -> int:
    return sum(field.nbytes for field in layout.values())


def blank(layout: Layout) -> Message:
    return {name: np.zeros(field.shape, field.dtype) for name, field in layout.items()}
