"""The optimizers of one network, with their state as plain arrays.

They call torch's functions, since its classes import the compiler, which doubles a learner's time to start.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.optim.rmsprop import rmsprop

from toric_dist.support.arrays import Array
from toric_dist.training.muon import muon
from toric_dist.training.network import Network
from toric_dist.training.settings import RunSettings

_MUON_RATE = 5.0  # Muon's step is orthonormal rather than of unit entries, so it takes a larger rate than Adam's
_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0, "amsgrad": False}
_RMSPROP: dict[str, Any] = {"alpha": 0.99, "eps": 1e-8, "weight_decay": 0, "momentum": 0, "centered": False}


def _adam(weights: list[Tensor], gradients: list[Tensor], state: Callable[[str], list[Tensor]], rate: Tensor) -> None:
    moments = state("exp_avg"), state("exp_avg_sq")
    adam(weights, gradients, *moments, [], state("step"), fused=True, maximize=False, lr=rate, **_ADAM)


def _rmsprop(
    weights: list[Tensor], gradients: list[Tensor], state: Callable[[str], list[Tensor]], rate: Tensor
) -> None:
    steps = [torch.zeros(()) for _ in weights]  # which it counts, and never reads
    rmsprop(weights, gradients, state("square_avg"), [], [], steps, lr=float(rate), **_RMSPROP)


def _muon(weights: list[Tensor], gradients: list[Tensor], state: Callable[[str], list[Tensor]], rate: Tensor) -> None:
    muon(weights, gradients, state("momentum_buffer"), rate=_MUON_RATE * rate, decay=0.02)


_RULES = {"adam": _adam, "rmsprop": _rmsprop, "muon": _muon}


class Optimizers:
    def __init__(self, settings: RunSettings, network: Network) -> None:
        self._network = network
        self._weights: dict[str, list[Tensor]] = {settings.optimizer: list(network.parameters())}
        if settings.optimizer == "muon":
            matrices = network.hidden_matrices()
            rest = [own for own in self._weights["muon"] if not any(own is matrix for matrix in matrices)]
            self._weights = {"muon": matrices, "adam": rest}
        self._state: dict[str, Tensor] = {}

    def step(self, learning_rate: Tensor) -> None:
        """The rate is on the device, where a CUDA graph can read it anew."""
        with torch.no_grad(), _without_denormals():
            for name in self._weights:
                self._follow(name, learning_rate)
        self._network.zero_grad()

    def state(self) -> dict[str, Array]:
        return {path: tensor.cpu().contiguous().numpy() for path, tensor in self._state.items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        for path, array in state.items():
            if path.partition("/")[0] in self._weights:
                name, index, key = path.split("/")
                kept = self._kept(name, int(index), key)
                kept.copy_(torch.from_numpy(array).view_as(kept))

    def _follow(self, name: str, rate: Tensor) -> None:
        gradients = {index: own.grad for index, own in enumerate(self._weights[name]) if own.grad is not None}
        weights = [self._weights[name][index] for index in gradients]
        _RULES[name](
            weights, list(gradients.values()), lambda key: [self._kept(name, index, key) for index in gradients], rate
        )

    def _kept(self, name: str, index: int, key: str) -> Tensor:
        """Zero at first. The fused kernel takes a moment to be laid out as its weights are."""
        if (path := f"{name}/{index}/{key}") not in self._state:
            weights = self._weights[name][index]
            self._state[path] = weights.new_zeros(()) if key == "step" else torch.zeros_like(weights)
        return self._state[path]


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The moments of a dead unit's weights decay into denormals and stay there, where many CPUs are far slower."""
    flushed_before = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushed_before)
