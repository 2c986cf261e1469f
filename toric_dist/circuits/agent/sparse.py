"""A fixed sparse matrix as a layer. torch's `index_add` would cost a call for each row on a CPU."""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn
from torch.nn import functional as F


class SparseMap(nn.Module):
    """(columns, shots) -> (rows, shots). It has no weights, and adds nothing to a model file."""

    def __init__(self, matrix: Any) -> None:
        super().__init__()
        self.ahead, self.back = _Rows(csr_array(matrix)), _Rows(csr_array(matrix.T))

    def forward(self, x: Tensor) -> Tensor:
        product: Tensor = _Product.apply(x, self.ahead, self.back)  # type: ignore[no-untyped-call]
        return product

    def transposed(self, x: Tensor) -> Tensor:
        product: Tensor = _Product.apply(x, self.back, self.ahead)  # type: ignore[no-untyped-call]
        return product


class _Rows(nn.Module):
    starts: Tensor
    columns: Tensor
    entries: Tensor

    def __init__(self, matrix: csr_array) -> None:
        super().__init__()
        tables = {"starts": matrix.indptr[:-1], "columns": matrix.indices}
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(table.astype(np.int64)), persistent=False)
        self.register_buffer("entries", torch.from_numpy(matrix.data.astype(np.float32)), persistent=False)

    def times(self, x: Tensor) -> Tensor:
        x = x.detach().contiguous()  # only then does torch take its fast kernel
        return F.embedding_bag(self.columns, x, self.starts, mode="sum", per_sample_weights=self.entries)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: _Rows, transposed: _Rows) -> Tensor:
        ctx.transposed = transposed
        return matrix.times(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return ctx.transposed.times(gradients[0]), None, None
