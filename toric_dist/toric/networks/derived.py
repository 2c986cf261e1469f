"""What a layer computes from its weights alone. An actor or a decoder keeps its weights for many passes."""

from collections.abc import Callable
from typing import Generic, TypeVar

import torch
from torch import Tensor, nn

T = TypeVar("T")


class Derived(Generic[T]):
    def __init__(self) -> None:
        self._kept: tuple[object, T] | None = None

    def of(self, layer: nn.Module, compute: Callable[[], T], *also: object) -> T:
        """`compute()`, anew only if the layer's weights or `also` have changed."""
        assert not torch.is_grad_enabled()
        source = [_mark_of(weights) for weights in layer.parameters()], also
        kept = self._kept
        if kept is None or kept[0] != source:
            self._kept = kept = source, compute()
        return kept[1]


def _mark_of(weights: Tensor) -> object:
    """By value where that is cheap, since neither a fused optimizer nor a write to `.data` changes a tensor's version.

    On a GPU it would be a wait. There, a network without gradients gets its weights only by `load_flat_weights`.
    """
    return weights.detach().numpy().ravel("K").tobytes() if weights.is_cpu else (weights.device, weights._version)
