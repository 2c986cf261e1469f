"""Muon (Jordan et al., 2024), with the settings and the state of `torch.optim.Muon`.

torch's own takes one matrix at a time, in bf16. On a CPU without bf16, that is a quarter of an update's time.
"""

import math
from collections import defaultdict
from typing import Any

import torch
from torch import Tensor


class BatchedMuon(torch.optim.Muon):
    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]  # torch overloads it
        [group] = self.param_groups
        by_shape = defaultdict(list)
        for matrix in group["params"]:
            by_shape[matrix.shape].append(matrix)
        for (rows, columns), matrices in by_shape.items():
            directions = torch.stack([self._with_momentum(matrix, group["momentum"]) for matrix in matrices])
            steps = _orthonormal(directions, group["ns_coefficients"], group["ns_steps"], group["eps"])
            rate = group["lr"] * math.sqrt(max(1, rows / columns))
            for matrix, step in zip(matrices, steps, strict=True):
                matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(step, alpha=rate)

    def _with_momentum(self, matrix: Tensor, momentum: float) -> Tensor:
        """Nesterov's."""
        assert matrix.grad is not None
        state = self.state[matrix]
        if not state:
            state["momentum_buffer"] = torch.zeros_like(matrix)
        average = state["momentum_buffer"].lerp_(matrix.grad, 1 - momentum)
        return matrix.grad.lerp(average, momentum)


def _orthonormal(matrices: Tensor, quintic: tuple[float, float, float], steps: int, eps: float) -> Tensor:
    """Newton and Schulz's iteration, which takes every singular value to about 1."""
    a, b, c = quintic
    x: Tensor = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=eps)
    for _ in range(steps):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
