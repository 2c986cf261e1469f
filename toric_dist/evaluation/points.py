"""One point of an evaluation: its shots, and its decoders. A shot depends only on its seed and number."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from toric_dist.evaluation.results import Result
from toric_dist.support.arrays import Array, Floats, Indices

BLOCK = 1024

OF_THE_MODEL = ("model", "agent", "bp-flip", "control", "unflagged", "table", "fitted", "untrained")
"""The decoders that depend on the model."""


class Guesses(NamedTuple):
    classes: Indices
    fallbacks: int = 0
    failure_probabilities: Floats | None = None


Guesser = Callable[[Array], Guesses]


class Point:
    """A frozen dataclass. It is sent to the workers, so it holds only what it takes to build the decoders."""

    sampler: ClassVar[str] = ""
    """The name and version of what draws the shots, if another version would draw others."""

    @property
    def control(self) -> str:
        """The name of the decoder that is the model's control."""
        return "control"

    @property
    def model_is_control(self) -> bool:
        """Whether the model uses no network here, so that one decoding serves both."""
        return False

    def method_of(self, decoder: str) -> int:
        """Raised whenever a peer or one model file comes to decode differently, so that such rows never merge."""
        return 1

    def former_methods_of(self, decoder: str) -> tuple[int, ...]:
        """Those whose rows still count."""
        return ()

    @property
    def identity(self) -> dict[str, Any]:
        """What, besides a result's own fields, tells these shots from others in a results file."""
        return {}

    def blank_result(self, decoder: str) -> Result:
        raise NotImplementedError

    def shots(self, seed: int, start: int, stop: int) -> tuple[Array, Indices]:
        """What the decoders see of shots that lie in one block, and their true classes."""
        raise NotImplementedError

    def postselected(self, shots: Array, truth: Indices) -> tuple[Array, Indices]:
        """Those of them that are kept."""
        return shots, truth

    def guesser(self, decoder: str) -> Guesser:
        """Already warmed up."""
        raise NotImplementedError
