"""Muon (Jordan et al., 2024), with the settings and the state of `torch.optim.Muon`.

torch's own is newer than many clusters' torch. It also takes one matrix at a time, in bf16, which on a CPU without
bf16 is a quarter of an update's time.
"""

import math
from collections import defaultdict
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.775, 2.0315)
_STEPS = 5


class BatchedMuon(torch.optim.Optimizer):
    def __init__(self, matrices: list[Tensor], lr: float = 1e-3, weight_decay: float = 0.1) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]  # torch overloads it
        [group] = self.param_groups
        by_shape = defaultdict(list)
        for matrix in group["params"]:
            by_shape[matrix.shape].append(matrix)
        for (rows, columns), matrices in by_shape.items():
            directions = torch.stack([self._with_momentum(matrix) for matrix in matrices])
            steps = _orthonormal(directions)
            rate = group["lr"] * math.sqrt(max(1, rows / columns))
            for matrix, step in zip(matrices, steps, strict=True):
                matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(step, alpha=rate)

    def _with_momentum(self, matrix: Tensor) -> Tensor:
        """Nesterov's."""
        assert matrix.grad is not None
        state = self.state[matrix]
        if not state:
            state["momentum_buffer"] = torch.zeros_like(matrix)
        average = state["momentum_buffer"].lerp_(matrix.grad, 1 - _MOMENTUM)
        return matrix.grad.lerp(average, _MOMENTUM)


def _orthonormal(matrices: Tensor) -> Tensor:
    """Newton and Schulz's iteration, which takes every singular value to about 1."""
    a, b, c = _QUINTIC
    x: Tensor = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(_STEPS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
