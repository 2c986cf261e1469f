"""A fully convolutional network on the torus: one pass gives every qubit's Q-values, at any d."""

from typing import Any

from torch import Tensor
from torch.nn import functional as F

from toric_dist.toric.networks.periodic import PeriodicConv
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.toric.networks.tower import Head, Tower, residual_blocks

_VALUE_PER_SITE = 0.1  # the value is a sum over sites; this keeps its first gradients near the advantages'
_VALUE_PER_DEFECT = -0.3  # a first guess at the cost to go, so that only the remainder has to be learned
FIRST_LOG_ODDS = -3.0  # an untrained network expects few errors


def state_value(shares: Tensor, defects: Tensor) -> Tensor:
    """Both are (batch, d, d)."""
    return _VALUE_PER_SITE * shares.sum((1, 2)) + _VALUE_PER_DEFECT * defects.sum((1, 2))


class ResidualNetwork(Tower):
    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.stem = PeriodicConv(spec.channels, spec.width, activate=False)
        self.blocks = residual_blocks(spec.depth, lambda: PeriodicConv(spec.width, spec.width))
        # X, Y and Z on the site's two qubits, and the site's share of the state's value.
        self.head = Head(spec.width, 7)

    def forward(self, planes: Tensor, actions: Tensor | None = None, *, with_chances: bool = False) -> Any:
        """`with_chances`, for labels, adds log chances (batch, 4, n): of no flip, and then of X, Y and Z."""
        _, sites = self.at_sites(planes)
        advantages = sites[..., :6].permute(0, 3, 1, 2).flatten(1)
        if self.spec.objective == "hindsight":
            q: Tensor = advantages + FIRST_LOG_ODDS
        else:
            value = state_value(sites[..., 6], planes[..., :2].sum(3))
            if self.spec.has_chances:
                logits = F.pad(advantages.unflatten(1, (3, -1)) + FIRST_LOG_ODDS, (0, 0, 1, 0))
                log_chances = logits.log_softmax(1)
                advantages = log_chances[:, 1:].exp().flatten(1) - 1
            q = advantages + value[:, None]
        if actions is not None:
            q = q.gather(1, actions[:, None])[:, 0]
        return (q, log_chances) if with_chances else q
