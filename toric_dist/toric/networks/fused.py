"""A whole residual network in one kernel, for inference in float32 on a CPU.

A few shots at a time pass every layer, so their activations never leave the cache.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.support.arrays import Array, Floats
from toric_dist.support.compiled import boolean, kernel, stage
from toric_dist.support.lanes import LANES_32, load, store
from toric_dist.toric.networks import winograd
from toric_dist.toric.networks.products import multiply
from toric_dist.toric.networks.winograd import Filter, filled, in_lanes
from toric_dist.toric.networks.winograd_kernels import Tiling, Workspace, activated, forward


class Weights(NamedTuple):
    """In lanes. `kernels` and `biases` are those of the blocks' layers, two to a block."""

    stem_kernels: Floats
    stem_bias: Floats
    kernels: Floats
    biases: Floats
    head: Floats
    """(1, width, 1, lanes)."""
    head_bias: Floats


def weights_of(stem: Filter, layers: Sequence[Filter], head: Tensor, head_bias: Tensor) -> Weights:
    """`head` is (outputs, width), with no more outputs than lanes."""
    kernels = torch.stack([torch.from_numpy(layer.kernels) for layer in layers])  # torch aligns them to cache lines
    biases = torch.stack([layer.bias for layer in layers])
    columns = F.pad(filled(head).T, (0, LANES_32 - len(head))).contiguous()
    return Weights(
        stem.kernels,
        in_lanes(stem.bias),
        kernels.numpy(),
        in_lanes(biases),
        in_lanes(columns[None]),
        in_lanes(filled(head_bias)),
    )


class FusedPass(nn.Module):
    """A module, because a hook on a network's modules is how a probe is interrupted."""

    def forward(self, planes: Tensor, scale: float, weights: Weights) -> tuple[Tensor, Tensor]:
        """From (batch, d, d, channels), times `scale`, to the last hidden state and the outputs, in whole lanes."""
        batch, d, _, channels = planes.shape
        inputs = weights.stem_kernels.shape[1]
        assert channels <= inputs
        width = weights.stem_bias.size
        hidden = torch.empty(batch, d, d, width, dtype=torch.float32)
        outputs = hidden.new_empty(batch, d, d, LANES_32)
        tiling, stem_rooms = winograd.plan(d, inputs, width)
        _, rooms = winograd.plan(d, width, width)
        pixels = planes.contiguous().numpy()
        _run(tiling, stem_rooms, rooms, weights, pixels, np.float32(scale), in_lanes(hidden), in_lanes(outputs))
        return hidden, outputs


@kernel
def _run(
    tiling: Tiling,
    stem_rooms: tuple[Workspace, ...],
    rooms: tuple[Workspace, ...],
    weights: Weights,
    planes: Array,
    scale: np.float32,
    hidden: Floats,
    outputs: Floats,
) -> None:
    shots = len(rooms[0].sites)
    for first in range(0, len(planes), shots):
        part = slice(first, first + shots)
        sites = hidden[part]
        inputs = stem_rooms[0].sites[: len(sites)]
        branch = rooms[1].sites[: len(sites)]
        places = sites.shape[0] * sites.shape[1] * sites.shape[2]
        _widen(planes[part].reshape(places, -1), scale, inputs.reshape(places, -1))
        forward(tiling, stem_rooms, inputs, boolean(False), weights.stem_kernels, weights.stem_bias, sites)
        for layer in range(0, len(weights.kernels), 2):
            forward(tiling, rooms, sites, boolean(True), weights.kernels[layer], weights.biases[layer], branch)
            forward(tiling, rooms, branch, boolean(True), weights.kernels[layer + 1], weights.biases[layer + 1], branch)
            _add(branch.reshape(-1, LANES_32), sites.reshape(-1, LANES_32))
        said = outputs[part].reshape(1, places, 1, LANES_32)
        for place in range(places):
            store(said, (0, place, 0), load(weights.head_bias, (0,)))
        multiply(activated(sites, boolean(True), branch).reshape(1, places, -1), weights.head, said, boolean(True))


@stage
def _widen(planes: Array, scale: np.float32, inputs: Floats) -> None:
    places, channels = planes.shape
    for place in range(places):
        for spare in range(channels, inputs.shape[1]):
            inputs[place, spare] = 0
        for channel in range(channels):
            inputs[place, channel] = scale * np.float32(planes[place, channel])


@stage
def _add(terms: Floats, sums: Floats) -> None:
    for i in range(len(sums)):
        store(sums, (i,), load(sums, (i,)) + load(terms, (i,)))
