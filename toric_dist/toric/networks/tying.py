"""Weights tied over the eight rotations and reflections about a vertex (Cohen and Welling, 2016).

Every channel points somewhere, and a symmetry sends it to the channel of its kind that points where its arrow lands.
A weight is averaged with all those that it is sent to, so what is learned in one direction holds in all.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from toric_dist.support.arrays import Indices
from toric_dist.toric.lattice.symmetry import MOVES
from toric_dist.toric.networks.periodic import PeriodicConv
from toric_dist.toric.networks.tower import Head

Arrow = tuple[int, int]
Kinds = tuple[Arrow, ...]
"""One arrow for each kind of channel. A kind has a channel for each image of its arrow, in the order of `images`."""

NOWHERE = (0, 0)
ALONG_AN_EDGE = (1, 0)
ACROSS_A_FACE = (1, 1)
ASKEW = (1, 2)
_TAPS = [(0, (down, right)) for down in (-1, 0, 1) for right in (-1, 0, 1)]


def images(arrow: Arrow) -> list[Arrow]:
    return sorted({tuple((move @ arrow).tolist()) for move in MOVES})


def count_channels(kinds: Kinds) -> int:
    return len(_channels(kinds))


def hidden_kinds(width: int) -> Kinds:
    """Half of the channels point along edges, where the qubits are."""
    kinds = (ALONG_AN_EDGE,) * (width // 8) + (ACROSS_A_FACE,) * (width // 16) + (ASKEW,) * (width // 32)
    spare = width - count_channels(kinds)
    return kinds + (NOWHERE,) * spare


class TiedConv(PeriodicConv):
    def __init__(self, inputs: Kinds, outputs: Kinds, *, activate: bool = True) -> None:
        super().__init__(count_channels(inputs), count_channels(outputs), activate=activate)
        self._ties = _Ties(inputs, outputs, taps=True)
        self.weight.data *= math.sqrt(len(MOVES))  # averaging shrinks random weights by as much

    def coefficients(self) -> tuple[Tensor, Tensor]:
        return self._ties.averaged(self.weight, self.bias)


class TiedLinear(Head):
    def __init__(self, inputs: Kinds, outputs: Kinds) -> None:
        super().__init__(count_channels(inputs), count_channels(outputs))
        self._ties = _Ties(inputs, outputs, taps=False)

    def coefficients(self) -> tuple[Tensor, Tensor]:
        return self._ties.averaged(self.weight, self.bias)


class _Ties(NamedTuple):
    inputs: Kinds
    outputs: Kinds
    taps: bool

    def averaged(self, weight: Tensor, bias: Tensor) -> tuple[Tensor, Tensor]:
        of_weight, of_bias = _orbits(self, weight.device)
        return _averaged(weight, *of_weight), _averaged(bias, *of_bias)


def _averaged(values: Tensor, orbits: Tensor, shares: Tensor) -> Tensor:
    means = torch.zeros_like(shares).index_add(0, orbits, values.flatten() * shares)
    return means.index_select(0, orbits).view_as(values)


@functools.cache
def _orbits(ties: _Ties, device: torch.device) -> list[tuple[Tensor, Tensor]]:
    """For the weight and for the bias: each entry's orbit, named by its first entry, and its share in that orbit."""
    outputs = _permutations(_channels(ties.outputs))
    taps = _permutations(_TAPS if ties.taps else [(0, NOWHERE)])
    inputs = _permutations(_channels(ties.inputs))
    entries = np.arange(outputs[0].size * taps[0].size * inputs[0].size).reshape(outputs[0].size, taps[0].size, -1)
    moved = (entries[np.ix_(*axes)].ravel() for axes in zip(outputs, taps, inputs, strict=True))
    tables = []
    for orbits in (functools.reduce(np.minimum, moved), outputs.min(axis=0)):
        shares = (1 / np.bincount(orbits)[orbits]).astype(np.float32)
        with torch.inference_mode(False):
            tables.append((torch.from_numpy(orbits).to(device), torch.from_numpy(shares).to(device)))
    return tables


def _channels(kinds: Kinds) -> list[tuple[int, Arrow]]:
    return [(kind, image) for kind, arrow in enumerate(kinds) for image in images(arrow)]


def _permutations(channels: list[tuple[int, Arrow]]) -> Indices:
    """(8, channels): where each symmetry sends each channel."""
    number = {channel: index for index, channel in enumerate(channels)}
    return np.array([[number[kind, tuple(move @ arrow)] for kind, arrow in channels] for move in MOVES])
