"""A zero-padded 3 x 3 convolution that spends little on a picture of a few pixels, as the papers' perspectives are.

In float32 inference on a CPU, a side of s pixels takes (s + 2)² products in place of 9s², by Toom and Cook's method:
evaluate picture and kernel as polynomials, multiply, and interpolate.
"""

import functools

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.support.arrays import Floats
from toric_dist.toric.networks.derived import Derived

_LONGEST_SIDE = 7  # rounding errors are 1e-4 there, and grow threefold with each pixel more
_LEAST_BATCH = 32  # a smaller one does not repay reading the larger kernels


class SmallPictureConv(nn.Conv2d):
    def __init__(self, inputs: int, outputs: int, *, stride: int = 1, bias: bool = True) -> None:
        super().__init__(inputs, outputs, 3, stride, bias=bias)
        self._kernels = Derived[Tensor]()

    def forward(self, x: Tensor) -> Tensor:
        batch, _, side, _ = x.shape
        stride = self.stride[0]
        if side <= stride:
            return self._one_pixel(x)
        if x.is_cpu and not torch.is_autocast_enabled("cpu"):
            if side <= _LONGEST_SIDE and stride == 1 and batch >= _LEAST_BATCH and not torch.is_grad_enabled():
                return self._interpolated(x)
            return F.conv2d(x, self.weight, self.bias, stride, padding=1)
        # Padded by hand: in bf16 on a CPU, torch leaves the gradient of taps that see only padding unset.
        return super().forward(F.pad(x, (1, 1, 1, 1)))

    def _one_pixel(self, x: Tensor) -> Tensor:
        """The result has one pixel, so the taps that lie on padding need not be read."""
        live = slice(1, 1 + x.shape[-1])
        # Sliced after the permutation, so that its gradient is channels last too.
        weight = self.weight.permute(0, 2, 3, 1)[:, live, live].flatten(1)
        return F.linear(x.permute(0, 2, 3, 1).flatten(1), weight, self.bias)[:, :, None, None]

    def _interpolated(self, x: Tensor) -> Tensor:
        """The result has its pixels first in memory, which is how the next such layer wants them."""
        batch, inputs, side, _ = x.shape
        of_pixels, of_taps, to_pixels = _transforms(side)
        values = of_pixels @ x.permute(2, 3, 0, 1).reshape(side * side, -1)
        products = values.view(-1, batch, inputs) @ self._kernels.of(self, lambda: self._at_points(of_taps), side)
        pixels = (to_pixels @ products.flatten(1)).view(side, side, batch, -1)
        if self.bias is not None:
            pixels += self.bias
        return pixels.permute(2, 3, 0, 1)

    def _at_points(self, of_taps: Tensor) -> Tensor:
        kernels = of_taps @ self.weight.permute(2, 3, 1, 0).reshape(9, -1)
        return kernels.view(-1, self.in_channels, self.out_channels)


@functools.cache
def _transforms(side: int) -> list[Tensor]:
    """From pixels to points, from taps to points, and from points back to pixels."""
    of_taps = _evaluation(side + 2, 3)[:, ::-1]  # torch's convolution is a correlation
    to_pixels = np.linalg.inv(_evaluation(side + 2, side + 2))[1:-1]
    along_one_axis = (_evaluation(side + 2, side), of_taps, to_pixels)
    return [torch.from_numpy(np.kron(matrix, matrix).astype(np.float32)) for matrix in along_one_axis]


def _evaluation(points: int, coefficients: int) -> Floats:
    """From a polynomial's coefficients to its values.

    It is read as homogeneous in a cosine and a sine, at evenly spaced angles. Small integers would amplify rounding
    far more.
    """
    angles = np.pi * np.arange(points)[:, None] / points
    powers = np.arange(coefficients)
    return np.asarray(np.sin(angles) ** powers * np.cos(angles) ** powers[::-1])
