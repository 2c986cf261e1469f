"""The network: what a logical cycle is worth, as the log odds that applying it is right."""

import copy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.circuits.solvers.weighing.familiarity import where_familiar
from toric_dist.circuits.solvers.weighing.model_file import CircuitModel
from toric_dist.circuits.solvers.weighing.proposals import FEATURES, SIGN, WEIGHT, Proposals
from toric_dist.support.arrays import Floats
from toric_dist.training.network import Network, inference, restored


class LogicalNetwork(Network):
    """Corrects the weight of each of a logical cycle's edges, so a new network starts level with the control."""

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

    def forward(self, features: Tensor, logicals: Tensor, count: int) -> Tensor:
        """Edges (edges, FEATURES), and the logical cycle of each (edges,) -> values (count,)."""
        signs = features[:, SIGN]
        sides = 2 * logicals + (signs > 0)
        hidden = F.silu(self.stem(features))
        hidden = hidden + F.silu(self.encode(hidden))
        totals = hidden.new_zeros(2 * count, hidden.shape[1]).index_add_(0, sides, hidden).view(count, 2, -1) / 4
        context = self.context(torch.stack([totals.flatten(1), totals.flip(1).flatten(1)], 1))
        hidden = F.silu(self.mix(hidden) + context.flatten(0, 1)[sides])
        weights = features[:, WEIGHT] + self.head(hidden)[:, 0]
        offsets: Tensor = self.offset(F.silu(context[:, 0]))[:, 0]
        return offsets.index_add(0, logicals, -signs * weights)

    def values(self, proposals: Proposals) -> Floats:
        """A `Scorer`."""
        if not len(proposals.logicals):
            return np.zeros(0, np.float32)
        with inference():
            features = torch.from_numpy(proposals.features).to(self.device)
            owners = torch.from_numpy(proposals.logical_of_edges).to(self.device)
            return where_familiar(proposals.logicals, self(features, owners, len(proposals.logicals)).cpu().numpy())

    def halved(self) -> "LogicalNetwork":
        """A copy whose values lie halfway between these and the control's."""
        halved = copy.deepcopy(self)
        for parameter in (*halved.head.parameters(), *halved.offset.parameters()):
            parameter.data /= 2
        return halved


def network_of(model: CircuitModel) -> LogicalNetwork:
    return restored(lambda: LogicalNetwork(model.width), model.weights)
