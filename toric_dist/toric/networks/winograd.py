"""A periodic 3 x 3 convolution with 25 products for every 3 x 3 outputs, in place of 81 (Lavin and Gray, 2016).

With the sites first in memory, each of its transforms is a sparse matrix that mixes long rows, wrap-around included.
The transforms amplify rounding, so this is for float32 only.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import kernel

# Along one axis: polynomials evaluated at 0, 1, -1, 2 and infinity.
_OF_INPUTS = np.array([[2, -1, -2, 1, 0], [0, -2, -1, 1, 0], [0, 2, -3, 1, 0], [0, -1, 0, 1, 0], [0, 2, -1, -2, 1]])
_OF_TAPS = np.array([[3, 0, 0], [-3, -3, -3], [-1, 1, -1], [1, 2, 4], [0, 0, 6]]) / 6
_TO_OUTPUTS = np.array([[1, 1, 1, 1, 0], [0, 1, -1, 2, 0], [0, 1, 1, 4, 1]])
_OF_KERNELS = np.kron(_OF_TAPS, _OF_TAPS).astype(np.float32)
_POINTS = len(_OF_KERNELS)


def convolve(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """`x` is (batch, inputs, d, d), and `weight` (outputs, 3 * 3 * inputs). The result has its sites first."""
    batch, inputs, d, _ = x.shape
    to_tiles, from_tiles = _transforms(d)
    kernels = torch.einsum("pt,oti->pio", torch.from_numpy(_OF_KERNELS), weight.unflatten(1, (9, inputs)))
    tiles = _Mix.apply(x.permute(2, 3, 0, 1).reshape(d * d, -1), *to_tiles)  # type: ignore[no-untyped-call]
    products = torch.bmm(tiles.view(_POINTS, -1, inputs), kernels.contiguous()).view(len(tiles), -1)
    sites: Tensor = _Mix.apply(products, *from_tiles)  # type: ignore[no-untyped-call]
    return (sites.view(d, d, batch, -1) + bias).permute(2, 3, 0, 1)


@functools.cache
def _transforms(d: int) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
    """From sites to (point, tile) and back, each with its transpose. Tiles may overhang the lattice."""
    tiles = math.ceil(d / 3)
    gather = np.zeros((5, tiles, d))
    scatter = np.zeros((5, tiles, 3 * tiles))
    for tile in range(tiles):
        for offset in range(5):
            gather[:, tile, (3 * tile + offset - 1) % d] += _OF_INPUTS[:, offset]
        scatter[:, tile, 3 * tile : 3 * tile + 3] = _TO_OUTPUTS.T
    by_point = np.arange(_POINTS * tiles**2).reshape(5, tiles, 5, tiles).swapaxes(1, 2).ravel()
    axes = (sparse.csr_array(along.reshape(5 * tiles, -1)[:, :d], dtype=np.float32) for along in (gather, scatter))
    into, back = (sparse.kron(along, along, format="csr")[by_point] for along in axes)
    return [(into, into.T.tocsr()), (back.T.tocsr(), back)]


class _Mix(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: Tensor, matrix: sparse.csr_array, transpose: sparse.csr_array) -> Tensor:
        ctx.transpose = transpose
        return _product(matrix, rows)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _product(ctx.transpose, gradients[0]), None, None


def _product(matrix: sparse.csr_array, rows: Tensor) -> Tensor:
    out = rows.new_empty((matrix.shape[0], rows.shape[1]))
    _mix(matrix.indptr, matrix.indices, matrix.data, rows.detach().contiguous().numpy(), out.numpy())
    return out


@kernel
def _mix(starts: Indices, columns: Indices, weights: Floats, rows: Floats, out: Floats) -> None:
    """Four terms a sweep, since storing costs more than adding."""
    for r in range(len(out)):
        total = out[r]
        last = starts[r + 1] - 1
        total[:] = 0
        for k in range(starts[r], last + 1, 4):
            (u, a) = _term(columns, weights, k, last)
            (v, b) = _term(columns, weights, k + 1, last)
            (w, c) = _term(columns, weights, k + 2, last)
            (z, e) = _term(columns, weights, k + 3, last)
            for i in range(len(total)):
                total[i] += u * rows[a, i] + v * rows[b, i] + w * rows[c, i] + z * rows[e, i]


@kernel
def _term(columns: Indices, weights: Floats, k: int, last: int) -> tuple[Any, int]:
    return weights[k] if k <= last else np.float32(0), columns[min(k, last)]
