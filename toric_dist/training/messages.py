"""What the roles hand to one another. Shapes follow from the settings, so all of it can be allocated once."""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.arrays import Array, Bits, Floats, Indices
from toric_dist.training.settings import Settings


def record_dtype(settings: Settings) -> np.dtype[Any]:
    """A transition in the replay. The next state is this one XOR the action's flips, so it is not stored."""
    packed = (2 * settings.d**2 + 7) // 8
    if settings.objective == "hindsight":
        return np.dtype([("syndrome", np.uint8, (packed,)), ("error", np.uint8, ((settings.d**2 + 1) // 2,))])
    return np.dtype([("syndrome", np.uint8, (packed,)), ("action", np.uint16), ("reward", np.float32)])


def pack(bits: Bits) -> Bits:
    return np.packbits(bits, axis=1)


def unpack(packed: Bits, count: int) -> Bits:
    return np.unpackbits(packed, axis=1, count=count)


class Chunk(NamedTuple):
    """From an actor to the replay."""

    records: Array
    priorities: Floats

    @classmethod
    def empty(cls, settings: Settings) -> "Chunk":
        return cls(np.zeros(settings.chunk_size, record_dtype(settings)), np.zeros(settings.chunk_size, np.float32))


class Batch(NamedTuple):
    """From the replay to the learner, who needs only to run the network forwards and backwards."""

    planes: Floats
    actions: Indices
    goals: Floats
    weights: Floats
    tickets: Indices
    priorities: Floats
    """Filled in by the learner, for the way back."""

    @classmethod
    def empty(cls, settings: Settings) -> "Batch":
        d, rows = settings.d, settings.batch_rows
        return cls(
            np.zeros((rows, d, d, settings.channels), np.float32),
            np.zeros(rows, np.int64),
            np.zeros((rows, 4, 2 * d * d) if settings.objective == "hindsight" else rows, np.float32),
            np.zeros(rows, np.float32),
            np.zeros(settings.batch_size, np.int64),
            np.zeros(settings.batch_size, np.float32),
        )
