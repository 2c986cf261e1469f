"""A periodic 3 x 3 convolution with 25 products for every 3 x 3 outputs, in place of 81 (Lavin and Gray, 2016).

Each tile of sites becomes 25 points, a point's channels are mixed by one matrix product, and the points become sites
again. The transforms amplify rounding, so this is for float32 only.
"""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from toric_dist.support.arrays import Floats
from toric_dist.support.lanes import LANES_32, aligned_lanes
from toric_dist.toric.networks import winograd_kernels
from toric_dist.toric.networks.winograd_kernels import OF_TAPS, POINTS, TO_OUTPUTS, Tiling, Workspace

_OF_KERNELS = np.kron(OF_TAPS, OF_TAPS).astype(np.float32)
_TO_KERNELS = np.kron(TO_OUTPUTS, TO_OUTPUTS).astype(np.float32)
_TILES_AT_ONCE = 36


class Filter(NamedTuple):
    """A layer's weights, with channels added to fill whole lanes."""

    taps: Tensor
    """(outputs, 9, inputs)."""
    bias: Tensor
    kernels: Floats
    """The taps at the points."""
    outputs: int
    """Before any were added."""


def filter_of(weight: Tensor, bias: Tensor) -> Filter:
    """`weight` is (outputs, 3 * 3 * inputs)."""
    taps = filled(weight.unflatten(1, (9, -1)))
    if spare := -len(weight) % LANES_32:
        taps = F.pad(taps, (0, 0, 0, 0, 0, spare))
    return Filter(taps, filled(bias), _kernels(taps.detach().permute(1, 2, 0)), len(weight))


def convolve(x: Tensor, by: Filter, *, activate: bool) -> Tensor:
    """`x` is (batch, inputs, d, d), and `activate` applies SiLU to it first. Channels are innermost in the result."""
    sites = filled(x.permute(0, 2, 3, 1)).contiguous()
    result: Tensor = _Convolution.apply(sites, by.taps, by.bias, by.kernels, activate)  # type: ignore[no-untyped-call]
    if by.outputs < len(by.bias):
        result = result[..., : by.outputs]
    return result.permute(0, 3, 1, 2)


def filled(tensor: Tensor) -> Tensor:
    spare = -tensor.shape[-1] % LANES_32
    return F.pad(tensor, (0, spare)) if spare else tensor


class _Convolution(torch.autograd.Function):
    """Sites are (batch, d, d, channels), and taps (outputs, 9, inputs). Channels fill whole lanes."""

    @staticmethod
    def forward(ctx: Any, sites: Tensor, taps: Tensor, bias: Tensor, kernels: Floats, activate: bool) -> Tensor:
        ctx.save_for_backward(sites, taps)
        ctx.activate = activate
        result = sites.new_empty((*sites.shape[:3], len(bias)))
        winograd_kernels.forward(
            *plan(sites.shape[1], sites.shape[3], len(bias)),
            in_lanes(sites),
            activate,
            kernels,
            in_lanes(bias),
            in_lanes(result),
        )
        return result

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor, Tensor, None, None]:
        sites, taps = ctx.saved_tensors
        of_result = gradients[0].contiguous()
        outputs, _, inputs = taps.shape
        wanted = ctx.needs_input_grad[0]
        of_sites = torch.empty_like(sites if wanted else sites[:0])
        of_kernels = taps.new_zeros((POINTS, outputs, inputs))
        winograd_kernels.backward(
            *plan(sites.shape[1], inputs, outputs),
            in_lanes(sites),
            ctx.activate,
            _kernels(taps.transpose(0, 1).flip(0)),
            in_lanes(of_result),
            in_lanes(of_sites),
            in_lanes(of_kernels),
        )
        reversed_taps = (torch.from_numpy(_TO_KERNELS) @ of_kernels.flatten(1)).view(9, outputs, inputs)
        of_bias = of_result.flatten(0, 2).sum(0)
        return of_sites if wanted else None, reversed_taps.flip(0).transpose(0, 1), of_bias, None, None


def plan(d: int, inputs: int, outputs: int) -> tuple[Tiling, tuple[Workspace, ...]]:
    return _tiling(d), _workspaces(d, inputs, outputs, threading.get_ident())


@functools.lru_cache(16)
def _workspaces(d: int, inputs: int, outputs: int, thread: int) -> tuple[Workspace, ...]:
    """Each thread has its own, since the kernels release the GIL."""
    across = math.ceil(d / 3)
    shots = max(1, _TILES_AT_ONCE // across**2)
    shapes = ((shots, d, d), (POINTS, shots * across**2), (5, 3 * across))
    return tuple(
        Workspace(*(aligned_lanes((*shape, channels // LANES_32), np.float32) for shape in shapes))
        for channels in (inputs, outputs)
    )


@functools.cache
def _tiling(d: int) -> Tiling:
    sites = 3 * np.arange(math.ceil(d / 3))[:, None] + np.arange(-1, 4)
    return np.asarray(sites % d, np.uint64)  # numba checks a signed index for wrapping at every use


def _kernels(taps: Tensor) -> Floats:
    """(9, rows, channels) -> (25, rows, vectors, lanes)."""
    return in_lanes((torch.from_numpy(_OF_KERNELS) @ taps.flatten(1)).view(POINTS, *taps.shape[1:]))


def in_lanes(tensor: Tensor) -> Floats:
    """A view of a contiguous tensor, with its last axis cut into vectors."""
    *rows, channels = tensor.shape
    return tensor.detach().numpy().reshape(*rows, channels // LANES_32, LANES_32)
