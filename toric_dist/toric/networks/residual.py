"""A fully convolutional network on the torus: one pass gives every qubit's Q-values, at any d."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.toric.networks import winograd
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.derived import Derived
from toric_dist.toric.networks.periodic import PeriodicConv
from toric_dist.toric.networks.spec import NetworkSpec

_VALUE_PER_SITE = 0.1  # the value is a sum over sites; this keeps its first gradients near the advantages'
_VALUE_PER_DEFECT = -0.3  # a first guess at the cost to go, so that only the remainder has to be learned
FIRST_LOG_ODDS = -3.0  # an untrained network expects few errors


class ResidualBlocks(nn.ModuleList):
    def __init__(self, depth: int, convolution: Callable[[], PeriodicConv]) -> None:
        super().__init__()
        for _ in range(depth):
            first = convolution()
            second = convolution()
            second.weight.data *= 0.3  # blocks start close to the identity
            self.append(nn.Sequential(first, second))
        self._fused = Derived[winograd.Blocks]()

    def forward(self, hidden: Tensor) -> Tensor:
        """May overwrite `hidden`."""
        self._fused.forget_if_training()
        if hidden.is_cpu and hidden.dtype == torch.float32 and not torch.is_grad_enabled():
            return winograd.through_blocks(hidden, self._fused.of(self, self._fuse))
        for block in self:
            hidden = hidden + block(hidden)
        return hidden

    def _fuse(self) -> winograd.Blocks:
        return winograd.blocks_of([layer.new_filter() for layer in self.modules() if isinstance(layer, PeriodicConv)])


def state_value(shares: Tensor, defects: Tensor) -> Tensor:
    """Both are (batch, d, d)."""
    return _VALUE_PER_SITE * shares.sum((1, 2)) + _VALUE_PER_DEFECT * defects.sum((1, 2))


class ResidualNetwork(QNetwork):
    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.stem = PeriodicConv(spec.channels, spec.width, activate=False)
        self.blocks = ResidualBlocks(spec.depth, lambda: PeriodicConv(spec.width, spec.width))
        # X, Y and Z on the site's two qubits, and the site's share of the state's value.
        self.head = nn.Linear(spec.width, 7)

    def hidden_matrices(self) -> list[Tensor]:
        return [module.weight for module in self.modules() if isinstance(module, PeriodicConv)]

    def forward(self, planes: Tensor, actions: Tensor | None = None, *, with_chances: bool = False) -> Any:
        """`with_chances`, for a dense term, adds log chances (batch, 4, n): of no flip, and then of X, Y and Z."""
        hidden = self.stem(planes.to(torch.bfloat16 if self.bf16 else torch.float32).permute(0, 3, 1, 2))
        hidden = self.blocks(hidden)
        sites = self.head(F.silu(hidden.permute(0, 2, 3, 1).float()))
        advantages = sites[..., :6].permute(0, 3, 1, 2).flatten(1)
        if self.spec.objective == "hindsight":
            q: Tensor = advantages + FIRST_LOG_ODDS
        else:
            value = state_value(sites[..., 6], planes[..., :2].sum(3))
            if self.spec.dense:
                logits = F.pad(advantages.unflatten(1, (3, -1)) + FIRST_LOG_ODDS, (0, 0, 1, 0))
                log_chances = logits.log_softmax(1)
                advantages = log_chances[:, 1:].exp().flatten(1) - 1
            q = advantages + value[:, None]
        if actions is not None:
            q = q.gather(1, actions[:, None])[:, 0]
        return (q, log_chances) if with_chances else q
