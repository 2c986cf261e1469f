"""Belief propagation on the Tanner graph of an error model's components, in torch."""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn

from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.sparse import SparseMap

_DAMPING = 0.3
_NEARLY_ONE = 0.99999


class Propagation(nn.Module):
    """Beliefs and messages are log odds of a flip. Every tensor is (components, Tanner edges or checks; shots)."""

    alone: Tensor
    priors: Tensor

    def __init__(self, board: TannerBoard) -> None:
        super().__init__()
        checks, components = board.matrix.nonzero()
        self.edges = len(checks)
        ones, edges = np.ones(self.edges), np.arange(self.edges)
        self.at_checks = SparseMap(csr_array((ones, (checks, edges)), (board.checks, self.edges)))
        self.at_components = SparseMap(csr_array((ones, (components, edges)), (board.n, self.edges)))
        self.partners = SparseMap(board.partners)
        for name, column in (("alone", board.alone), ("priors", np.log(board.priors / (1 - board.priors)))):
            self.register_buffer(name, torch.from_numpy(column.astype(np.float32))[:, None], persistent=False)

    def messages(self, beliefs: Tensor, before: Tensor, events: Tensor) -> Tensor:
        """From the checks, by the sum-product rule. On many CPUs, torch's tanh is far slower than its sigmoid."""
        contrasts = 2 * torch.sigmoid(before - self.at_components.transposed(beliefs)) - 1
        sizes, is_odd = contrasts.abs().clamp(min=1e-6).log(), (contrasts < 0).float()
        of_others = (self.at_checks.transposed(self.at_checks(sizes)) - sizes).exp().clamp(max=_NEARLY_ONE)
        signs = self.at_checks.transposed(1 - 2 * ((self.at_checks(is_odd) + events) % 2)) * (2 * is_odd - 1)
        return before.lerp(((1 + of_others) / (1 - of_others)).log() * signs, 1 - _DAMPING)

    def correlated(self, chances: Tensor) -> Tensor:
        """Each component's prior, given the chances of those that share an error with it, as X does with Z in a Y."""
        odds: Tensor = self.alone + self.partners(chances)
        return odds.log()
