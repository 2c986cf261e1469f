"""Muon (Jordan et al., 2024), with the settings and the state of `torch.optim.Muon`.

torch's own is newer than many clusters' torch. It also takes one matrix at a time, in bf16, which on a CPU without
bf16 is a quarter of an update's time.
"""

import math
from collections import defaultdict

import torch
from torch import Tensor

_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.775, 2.0315)
_STEPS = 5


def muon(matrices: list[Tensor], gradients: list[Tensor], momenta: list[Tensor], *, rate: Tensor, decay: float) -> None:
    by_shape = defaultdict(list)
    for matrix, gradient, momentum in zip(matrices, gradients, momenta, strict=True):
        direction = gradient.lerp(momentum.lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM)  # Nesterov's
        by_shape[matrix.shape].append((matrix, direction))
    for (rows, columns), alike in by_shape.items():
        steps = _orthonormal(torch.stack([direction for _, direction in alike]))
        kept = 1 - rate * decay
        for (matrix, _), step in zip(alike, steps * (rate * math.sqrt(max(1, rows / columns))), strict=True):
            matrix.mul_(kept).sub_(step)


def _orthonormal(matrices: Tensor) -> Tensor:
    """Newton and Schulz's iteration, which takes every singular value to about 1."""
    a, b, c = _QUINTIC
    x: Tensor = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(_STEPS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
