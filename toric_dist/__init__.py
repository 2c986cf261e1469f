"""Learned decoders for the toric code, for stim circuits and for check matrices.

>>> import toric_dist
>>> toric_dist.Decoder.load("depolarizing", d=3).decode([0] * 18).sum().item()
0
"""

import importlib
from typing import TYPE_CHECKING, Any

from toric_dist.support.errors import InputError, ToricDistError

if TYPE_CHECKING:
    from toric_dist.api.circuit_decoder import CircuitDecoder
    from toric_dist.api.matrix_decoder import MatrixDecoder
    from toric_dist.api.noise_fit import fit_noise
    from toric_dist.api.sinter_adapter import sinter_decoders
    from toric_dist.api.stim_circuit import stim_circuit
    from toric_dist.api.train import train
    from toric_dist.evaluation.evaluate import evaluate
    from toric_dist.evaluation.results import Result
    from toric_dist.pipeline.launch import Run
    from toric_dist.scheduling.design import design
    from toric_dist.toric.decoder.decoder import Decoder
    from toric_dist.training.task import Task

__version__ = "0.1.0"
__all__ = [
    "CircuitDecoder",
    "Decoder",
    "InputError",
    "MatrixDecoder",
    "Result",
    "Run",
    "Task",
    "ToricDistError",
    "design",
    "evaluate",
    "fit_noise",
    "sinter_decoders",
    "stim_circuit",
    "train",
]

# Imported on first use: torch and numba take seconds, and `toric-dist --help` needs neither.
_HOMES = {
    "CircuitDecoder": "api.circuit_decoder",
    "Decoder": "toric.decoder.decoder",
    "MatrixDecoder": "api.matrix_decoder",
    "Result": "evaluation.results",
    "Run": "pipeline.launch",
    "Task": "training.task",
    "design": "scheduling.design",
    "evaluate": "evaluation.evaluate",
    "fit_noise": "api.noise_fit",
    "sinter_decoders": "api.sinter_adapter",
    "stim_circuit": "api.stim_circuit",
    "train": "api.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'toric_dist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"toric_dist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
