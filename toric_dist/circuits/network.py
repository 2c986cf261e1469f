"""The network: what a piece is worth, as the log odds that applying it is right."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.circuits.candidates.features import FEATURES, SIGN, WEIGHT
from toric_dist.training.network import Network


class PieceNetwork(Network):
    """Corrects the weight of each of a piece's edges, so a new network starts level with the control."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.stem = nn.Linear(FEATURES, width)
        self.encode = nn.Linear(width, width)
        self.context = nn.Linear(2 * width, width)
        self.mix = nn.Linear(width, width)
        self.head = nn.Linear(width, 1)
        self.offset = nn.Linear(width, 1)
        for layer in (self.head, self.offset):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, features: Tensor, pieces: Tensor, count: int) -> Tensor:
        """Edges (edges, FEATURES), and the piece of each (edges,) -> values (count,)."""
        signs = features[:, SIGN]
        sides = 2 * pieces + (signs > 0)
        hidden = F.silu(self.stem(features))
        hidden = hidden + F.silu(self.encode(hidden))
        totals = hidden.new_zeros(2 * count, hidden.shape[1]).index_add_(0, sides, hidden).view(count, 2, -1) / 4
        context = self.context(torch.stack([totals.flatten(1), totals.flip(1).flatten(1)], 1))
        hidden = F.silu(self.mix(hidden) + context.flatten(0, 1)[sides])
        weights = features[:, WEIGHT] + self.head(hidden)[:, 0]
        offsets: Tensor = self.offset(F.silu(context[:, 0]))[:, 0]
        return offsets.index_add(0, pieces, -signs * weights)

    def halved(self) -> "PieceNetwork":
        """A copy whose values lie halfway between these and the control's."""
        halved = copy.deepcopy(self)
        for parameter in (*halved.head.parameters(), *halved.offset.parameters()):
            parameter.data /= 2
        return halved
