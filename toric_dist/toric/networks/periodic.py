"""SiLU followed by a 3 x 3 convolution on the torus: the residual network's only expensive step.

Plain torch serves a GPU, and Winograd's method float32 on a CPU. For bf16 on a CPU, where padding and activation
cost a third as much as the convolution itself, numba does both in one sweep.
"""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.support.arrays import Array
from toric_dist.support.compiled import kernel
from toric_dist.toric.networks import winograd
from toric_dist.toric.networks.derived import Derived


class PeriodicConv(nn.Module):
    """(batch, channels, d, d) in and out, channels innermost in memory, computed in the input's precision."""

    def __init__(self, inputs: int, outputs: int, *, activate: bool = True) -> None:
        super().__init__()
        # Held as a matrix (outputs, 3 * 3 * inputs): that is channels last, and the shape that Muon takes.
        patch = nn.Linear(9 * inputs, outputs)
        self.weight = patch.weight
        self.bias = patch.bias
        self.activate = activate
        self._kept = Derived[tuple[Tensor, Tensor]]()

    def coefficients(self) -> tuple[Tensor, Tensor]:
        """The weight and the bias that are applied."""
        return self.weight, self.bias

    def forward(self, x: Tensor) -> Tensor:
        if x.is_cpu and x.dtype == torch.float32:
            return winograd.convolve(x, self.new_filter(), activate=self.activate)
        cast = functools.partial(self._cast, x.dtype)
        weight, bias = cast() if torch.is_grad_enabled() else self._kept.of(self, cast, x.dtype)
        if x.is_cpu and x.dtype == torch.bfloat16:
            fused: Tensor = _Fused.apply(x, weight, bias, self.activate)  # type: ignore[no-untyped-call]
            return fused
        x = (F.silu(x) if self.activate else x).permute(0, 2, 3, 1)
        for axis in (1, 2):  # F.pad's circular mode would give up the channels-last layout
            x = torch.cat([x.narrow(axis, -1, 1), x, x.narrow(axis, 0, 1)], axis)
        return F.conv2d(x.permute(0, 3, 1, 2), weight, bias)

    def _cast(self, precision: torch.dtype) -> tuple[Tensor, Tensor]:
        weight, bias = self.coefficients()
        return weight.to(precision).unflatten(1, (3, 3, -1)).permute(0, 3, 1, 2), bias.to(precision)

    def new_filter(self) -> winograd.Filter:
        return winograd.filter_of(*self.coefficients())


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, activate: bool) -> Tensor:
        padded = _padded(x, activate)
        ctx.save_for_backward(x, padded, weight)
        ctx.activate = activate
        return F.conv2d(padded, weight, bias)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor, Tensor, None]:
        x, padded, weight = ctx.saved_tensors
        of_output = gradients[0].contiguous(memory_format=torch.channels_last)
        _, of_weight, of_bias = torch.ops.aten.convolution_backward(
            of_output, padded, weight, [len(weight)], [1, 1], [0, 0], [1, 1], False, [0, 0], 1, [False, True, True]
        )
        if not ctx.needs_input_grad[0]:
            return None, of_weight, of_bias, None
        # The adjoint is again a periodic convolution, on d² sites where autograd's would take (d + 2)².
        adjoint = weight.transpose(0, 1).flip(2, 3).contiguous(memory_format=torch.channels_last)
        of_x = F.conv2d(_padded(of_output, False), adjoint).contiguous(memory_format=torch.channels_last)
        if ctx.activate:
            _scale_by_slope(_rows(x).reshape(-1), _rows(of_x).reshape(-1))
        return of_x, of_weight, of_bias, None


def _rows(x: Tensor) -> Array:
    """The raw bits of a bf16 tensor as (batch, d, d * channels); a view, if it is channels last."""
    return x.detach().permute(0, 2, 3, 1).contiguous().view(torch.uint16).flatten(2).numpy()


def _padded(x: Tensor, activate: bool) -> Tensor:
    batch, channels, d, _ = x.shape
    padded = x.new_empty((batch, d + 2, d + 2, channels)).permute(0, 3, 1, 2)
    _wrap(_rows(x), activate, _rows(padded))
    return padded


@kernel
def _wrap(rows: Array, activate: bool, padded: Array) -> None:
    batch, d, length = rows.shape
    channels = length // d
    for b in range(batch):
        for r in range(d):
            row = rows[b, r]
            out = padded[b, r + 1]
            middle = out[channels:]
            if activate:
                for i in range(length):
                    x = _widen(row[i])
                    middle[i] = _narrow(x * _sigmoid(x))
            else:
                _copy(row, middle, length)
            _copy(out[length:], out, channels)
            _copy(middle, middle[length:], channels)
        _copy(padded[b, d], padded[b, 0], length + 2 * channels)
        _copy(padded[b, 1], padded[b, d + 1], length + 2 * channels)


@kernel
def _scale_by_slope(inputs: Array, gradient: Array) -> None:
    one = np.float32(1)
    for i in range(len(inputs)):
        x = _widen(inputs[i])
        gate = _sigmoid(x)
        gradient[i] = _narrow(_widen(gradient[i]) * gate * (one + x * (one - gate)))


@kernel
def _copy(source: Array, out: Array, count: int) -> None:
    for i in range(count):  # numba's slice assignment is several times slower
        out[i] = source[i]


@kernel
def _sigmoid(x: np.float32) -> np.float32:
    """Within 1e-4, far inside bf16's rounding: exp(-x) as the 64th power of a parabola, which vectorises."""
    t = min(max(x, np.float32(-40)), np.float32(40)) * np.float32(-1 / 64)
    power = np.float32(1) + t + np.float32(0.5) * t * t
    for _ in range(6):
        power *= power
    return np.float32(1) / (np.float32(1) + power)


@kernel
def _widen(bits: np.uint16) -> np.float32:
    return np.uint32(np.uint32(bits) << np.uint32(16)).view(np.float32)


@kernel
def _narrow(x: np.float32) -> np.uint16:
    return np.uint16(np.uint32(np.float32(x).view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16))
