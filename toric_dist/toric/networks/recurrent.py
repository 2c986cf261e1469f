"""A network that remembers: it sees the defects that are left, its own flips, and its hidden state of the last pass.

The defects that are left do not say that an X was found on a qubit, which makes a Z there likelier. And with the hidden
state, each pass goes on from where the last one stopped. As in R2D2 (Kapturowski et al., 2019), a transition stores
that state, so no gradient flows from one pass to another.
"""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.support.arrays import Array, Bits, Indices, Paulis
from toric_dist.toric.lattice.geometry import to_bits
from toric_dist.toric.networks.residual import FIRST_LOG_ODDS, state_value
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.toric.networks.tower import Tower, residual_blocks
from toric_dist.toric.networks.tying import (
    ACROSS_A_FACE,
    ALONG_AN_EDGE,
    NOWHERE,
    TiedConv,
    TiedLinear,
    count_channels,
    hidden_kinds,
)

# Around a vertex: its own check, its four plaquettes, and the X and the Z flips on its four qubits.
_SEEN = (NOWHERE, ACROSS_A_FACE, ALONG_AN_EDGE, ALONG_AN_EDGE)
# X, Y and Z on those qubits, and the vertex's share of the state's value.
_SAID = (ALONG_AN_EDGE, ALONG_AN_EDGE, ALONG_AN_EDGE, NOWHERE)
_DEFECT_PLANES = 5
_UNIT = 24  # planes are int8, in this many parts of 1


def seen_planes(syndromes: Bits, flips: Paulis, d: int) -> Array:
    """The network's input, but for the hidden state that follows it: (shots, d, d, 13)."""
    bits = np.concatenate([syndromes, to_bits(flips)], axis=1).astype(np.int8) * np.int8(_UNIT)
    return bits.take(_around_vertices(d), axis=1)


def count_planes(spec: NetworkSpec) -> int:
    return count_channels(_SEEN) + spec.width


@functools.cache
def _around_vertices(d: int) -> Indices:
    """(d, d, 13): the bit that each channel shows, in the order of `tying.images`."""
    vertices, plaquettes, *qubits = np.arange(6 * d * d).reshape(6, d, d)
    channels = [vertices, *(np.roll(plaquettes, shift, (0, 1)) for shift in ((1, 1), (1, 0), (0, 1), (0, 0)))]
    for down, right in (qubits[:2], qubits[2:]):
        channels += [np.roll(down, 1, 0), np.roll(right, 1, 1), right, down]
    return np.stack(channels, axis=2)


class RecurrentNetwork(Tower):
    """Q(s, a) = V(s) + log(the chance that a is part of the error), so a margin in Q is a ratio of chances."""

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        hidden = hidden_kinds(spec.width)
        self.stem = TiedConv(_SEEN + hidden, hidden, activate=False)
        taps = self.stem.weight.data.unflatten(1, (9, -1))
        taps[..., : -spec.width] *= 2
        taps[..., -spec.width :] *= 0.3  # an untrained hidden state is noise
        self.blocks = residual_blocks(spec.depth, lambda: TiedConv(hidden, hidden))
        self.head = TiedLinear(hidden, _SAID)

    def trial_planes(self) -> Tensor:
        return torch.ones(1, self.spec.d, self.spec.d, count_planes(self.spec), device=self.device)

    def forward(self, planes: Tensor, actions: Tensor | None = None, *, with_chances: bool = False) -> Any:
        q, log_chances, _ = self._outputs(planes)
        if actions is not None:
            q = q.gather(1, actions[:, None])[:, 0]
        return (q, log_chances) if with_chances else q

    def step(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """All Q-values, and the hidden state for the next pass. That is bounded, however many passes there are."""
        q, _, hidden = self._outputs(planes)
        mean_square = torch.linalg.vector_norm(hidden, dim=3, keepdim=True).square_() / self.spec.width
        return q, hidden.mul_(_UNIT * torch.rsqrt(1 + mean_square)).clamp_(-127, 127).round_().to(torch.int8)

    def _outputs(self, planes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        hidden, said = self.at_sites(planes, _UNIT)
        # A qubit hears from the vertices at both of its ends.
        up, left, right, down = said[..., :-1].unflatten(3, (3, 4)).permute(4, 0, 3, 1, 2)
        log_odds = torch.stack([down + up.roll(-1, 2), right + left.roll(-1, 3)], 2).flatten(2) + FIRST_LOG_ODDS
        log_chances = F.pad(log_odds, (0, 0, 1, 0)).log_softmax(1)
        defects = (planes[..., 0].float() + planes[..., _DEFECT_PLANES - 1].float()) / _UNIT
        value = state_value(said[..., -1], defects)
        return value[:, None] + log_chances[:, 1:].flatten(1), log_chances, hidden
