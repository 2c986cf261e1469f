"""The interface that the learner, the actor and the decoder rely on."""

import numpy as np
import torch
from torch import Tensor, nn

from toric_dist.arrays import Floats
from toric_dist.networks.spec import NetworkSpec


class QNetwork(nn.Module):
    """`forward(planes)` gives all Q-values, (batch, 3n); `forward(planes, actions)` those of one action each, (batch,).

    Planes are `features.input_planes`. Only the Q-values of legal actions have a meaning.
    """

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__()
        self.spec = spec
        self.bf16 = False

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def forward(self, planes: Tensor, actions: Tensor | None = None) -> Tensor:
        raise NotImplementedError

    def flat_weights(self) -> Floats:
        """Parameters and batch-norm statistics as one float32 vector."""
        return torch.cat([tensor.flatten().float() for tensor in self.state_dict().values()]).cpu().numpy()

    def load_flat_weights(self, weights: Floats) -> None:
        tensors = list(self.state_dict().values())
        pieces = torch.from_numpy(np.asarray(weights)).split([tensor.numel() for tensor in tensors])
        for tensor, piece in zip(tensors, pieces, strict=True):
            tensor.copy_(piece.view(tensor.shape))
