"""A user's network, behind the interface of ours."""

from typing import Self

import torch
from torch import Tensor, nn

from toric_dist.support.errors import InputError
from toric_dist.support.outside import blaming, imported
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.devices import CPU
from toric_dist.training.network import Network

_TRIAL_SHOTS = 5  # unlike any size of a syndrome's but d, so that a mixed-up axis shows


class OwnNetwork(QNetwork):
    """`build(d, actions)` gives a module from syndromes (batch, 2, d, d) to Q-values (batch, actions)."""

    offset: Tensor

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        build, what = imported(spec.network), f"the network {spec.network}"
        expected = (_TRIAL_SHOTS, 6 * spec.d**2)
        with CPU, blaming(what):  # even where weights are only counted, since a user's code may read its own
            body = build(spec.d, expected[1])
            if not isinstance(body, nn.Module):
                raise InputError(f"{what} must return a torch.nn.Module, not {type(body).__name__}")
            q = body.float().eval()(torch.ones(_TRIAL_SHOTS, 2, spec.d, spec.d))
            if (given := tuple(q.shape) if isinstance(q, Tensor) else type(q).__name__) != expected:
                raise InputError(
                    f"{what} gave {given} for {_TRIAL_SHOTS} syndromes at d={spec.d}; expected the shape {expected}"
                )
            if not any(weights.requires_grad for weights in body.parameters()):
                raise InputError(f"{what} has no weights to train")
            self.body = body
            self.register_buffer("offset", torch.zeros(()))

    def placed_on(self, device: torch.device) -> Self:
        """In float32, and laid out as its author expects."""
        return Network.placed_on(self, device)

    def raise_values(self, amount: float) -> None:
        self.offset += amount

    def forward(self, planes: Tensor, actions: Tensor | None = None) -> Tensor:
        q: Tensor = self.body(planes.permute(0, 3, 1, 2).contiguous()) + self.offset
        return q if actions is None else q.gather(1, actions[:, None])[:, 0]
