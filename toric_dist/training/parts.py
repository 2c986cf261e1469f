"""What a task gives to each role."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from toric_dist.support.arrays import Array, Floats


class Seat(NamedTuple):
    """An actor's place among the actors of all ranks."""

    number: int
    actors: int


class Losses(NamedTuple):
    """Each is (batch,)."""

    losses: Tensor
    priorities: Tensor
    q: Tensor
    """Only shown, as the mean Q."""

    @classmethod
    def of(cls, given: "Losses | Tensor") -> "Losses":
        """Plain losses are their own priorities."""
        return given if isinstance(given, Losses) else cls(given, given.abs(), torch.zeros_like(given))


class Collector(Protocol):
    """Lives in an actor, and plays with the network that it was given. The actor keeps that network current."""

    def step(self, progress: float) -> tuple[Array, Floats]:
        """New records, at most `envs` a step on average, and their first priorities. Progress runs from 0 to 1."""

    def state(self) -> dict[str, Array]:
        """What a checkpoint must keep, besides the random generator."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from `state`."""
        return


class Batcher:
    """Lives in the IO role, and does all the work on a batch that needs no gradient."""

    def examples(self, records: Array) -> dict[str, Array]:
        """(batch,) records -> the arrays of `Task.examples`. By default they are the records' own fields."""
        return {name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()}

    def load_snapshot(self, name: str, weights: Floats) -> None:
        """Take the learner's newest `policy` or `target`. Called only for `Task.batcher_snapshots`."""
        return

    def state(self) -> dict[str, Array]:
        """What a checkpoint must keep, besides the random generator."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from `state`."""
        return


class Probe(Protocol):
    """Measures the network that it was given on fixed shots. It is for watching."""

    from_the_start: bool = False
    """Whether the untrained network is measured too."""
    measures_the_model: bool = True
    """Whether a run ends by measuring the weights in its model file."""

    def measure(self) -> dict[str, Any]:
        """Figures that suit JSON, the model's beside its control's."""

    def describe(self, figures: Mapping[str, Any]) -> str:
        """Those figures as part of the progress line."""

    def warnings(self, figures: Mapping[str, Any]) -> list[str]:
        """About the figures with which a run ends."""
        return []
