"""The layers that our own networks share."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.toric.networks import fused
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.derived import Derived
from toric_dist.toric.networks.periodic import PeriodicConv
from toric_dist.toric.networks.spec import NetworkSpec


def residual_blocks(depth: int, convolution: Callable[[], PeriodicConv]) -> nn.ModuleList:
    blocks = nn.ModuleList()
    for _ in range(depth):
        first = convolution()
        second = convolution()
        second.weight.data *= 0.3  # blocks start close to the identity
        blocks.append(nn.Sequential(first, second))
    return blocks


class Head(nn.Linear):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs)
        self._kept = Derived[tuple[Tensor, Tensor]]()

    def coefficients(self) -> tuple[Tensor, Tensor]:
        """The weight and the bias that are applied."""
        return self.weight, self.bias

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(
            x, *(self.coefficients() if torch.is_grad_enabled() else self._kept.of(self, self.coefficients))
        )


class Tower(QNetwork):
    """A stem, residual blocks, and a linear head at every site."""

    is_static = True
    stem: PeriodicConv
    blocks: nn.ModuleList
    head: Head

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.fused_pass = fused.FusedPass()
        self._fused_weights = Derived[fused.Weights]()

    def hidden_matrices(self) -> list[Tensor]:
        return [module.weight for module in self.modules() if isinstance(module, PeriodicConv)]

    def at_sites(self, planes: Tensor, unit: int = 1) -> tuple[Tensor, Tensor]:
        """The last hidden state and the head's outputs, (batch, d, d, channels). `unit` is a plane's value for 1."""
        if planes.is_cpu and not self.bf16 and not torch.is_grad_enabled():
            hidden, outputs = self.fused_pass(planes, 1 / unit, self._fused_weights.of(self, self._fuse))
            return hidden[..., : self.spec.width], outputs[..., : self.head.out_features]
        inputs = planes.to(torch.bfloat16 if self.bf16 else torch.float32) / unit
        hidden = self.stem(inputs.permute(0, 3, 1, 2))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        hidden = hidden.permute(0, 2, 3, 1).float()
        return hidden, self.head(F.silu(hidden))

    def _fuse(self) -> fused.Weights:
        layers = [layer.new_filter() for layer in self.blocks.modules() if isinstance(layer, PeriodicConv)]
        return fused.weights_of(self.stem.new_filter(), layers, *self.head.coefficients())
