"""The interface that the tasks and the decoder rely on."""

from typing import Self

import torch
from torch import Tensor

from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.devices import has_fast_bf16
from toric_dist.training.network import Network


class QNetwork(Network):
    """`forward(planes)` gives all Q-values, (batch, 3n); `forward(planes, actions)` those of one action each, (batch,).

    Planes are `features.input_planes`, or `QFunction.planes`. Only legal actions' values have a meaning.
    """

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__()
        self.spec = spec
        self.bf16 = False

    def forward(self, planes: Tensor, actions: Tensor | None = None) -> Tensor:
        raise NotImplementedError

    def placed_on(self, device: torch.device) -> Self:
        precision = self.spec.precision
        self.bf16 = has_fast_bf16(device) if precision == "auto" else precision == "bf16"
        for parameter in self.parameters():
            if parameter.ndim == 4:
                parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
        return super().placed_on(device)

    def raise_values(self, amount: float) -> None:
        """Add this to every Q-value, unless the network makes its own first guess."""

    def trial_planes(self) -> Tensor:
        return torch.ones(1, self.spec.d, self.spec.d, self.spec.channels, device=self.device)

    def trial_output(self) -> Tensor:
        """The first action's value, with every check lit."""
        planes = self.trial_planes()
        q: Tensor = self(planes, planes.new_zeros(1, dtype=torch.int64))
        return q
