"""One point of an evaluation: its shots, and its decoders. A shot depends only on its seed and number."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

from toric_dist.evaluation.results import Result
from toric_dist.support.arrays import Array, Indices

BLOCK = 1024

OF_THE_MODEL = ("model", "agent", "bp-flip", "control", "table", "fitted", "untrained")
"""The decoders that depend on the model."""

Guesser = Callable[[Array], tuple[Indices, int]]
"""Shots to their classes, and a count of fallbacks."""


class Point(Hashable, Protocol):
    """Sent to the workers, so it holds only what it takes to build the decoders."""

    @property
    def control(self) -> str:
        """The name of the decoder that is the model's control."""

    @property
    def sampler(self) -> str:
        """The name and version of what draws the shots, if another version would draw others."""

    @property
    def model_is_control(self) -> bool:
        """Whether the model uses no network here, so that one decoding serves both."""

    def method_of(self, decoder: str) -> int:
        """Raised whenever a peer or one model file comes to decode differently, so that such rows never merge."""

    @property
    def identity(self) -> dict[str, Any]:
        """What, besides a result's own fields, tells these shots from others in a results file."""

    def former_metadata(self, decoder: str, metadata: dict[str, Any]) -> dict[str, Any]:
        """As earlier releases wrote it for these shots, in rows that still count."""

    def blank_result(self, decoder: str) -> Result: ...

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        """What the decoders see of shots that lie in one block, and their true classes."""

    def guesser(self, decoder: str) -> Guesser:
        """Already warmed up."""
