"""Deep Q-learning decoders for the toric code.

>>> import toric_dist
>>> toric_dist.Decoder.load("depolarizing", d=3).decode([0] * 18).sum().item()
0
"""

import importlib
from typing import TYPE_CHECKING, Any

from toric_dist.errors import InputError, ToricDistError

if TYPE_CHECKING:
    from toric_dist.analysis.evaluate import evaluate
    from toric_dist.analysis.results import Result
    from toric_dist.decoding.circuit import stim_circuit
    from toric_dist.decoding.decoder import Decoder
    from toric_dist.decoding.sinter_adapter import sinter_decoders
    from toric_dist.pipeline.train import Run, train

__version__ = "0.1.0"
__all__ = [
    "Decoder",
    "InputError",
    "Result",
    "Run",
    "ToricDistError",
    "evaluate",
    "sinter_decoders",
    "stim_circuit",
    "train",
]

# Imported on first use: torch and numba take seconds, and `toric-dist --help` needs neither.
_HOMES = {
    "Decoder": "decoding.decoder",
    "Result": "analysis.results",
    "Run": "pipeline.train",
    "evaluate": "analysis.evaluate",
    "sinter_decoders": "decoding.sinter_adapter",
    "stim_circuit": "decoding.circuit",
    "train": "pipeline.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'toric_dist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"toric_dist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
