"""The network as a kernel, so that decoding needs no torch. training/network.py is its twin, which learns."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from toric_dist.circuits.solvers.weighing.familiarity import where_familiar
from toric_dist.circuits.solvers.weighing.proposals import FEATURES, SIGN, WEIGHT, Proposals
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.compiled import called, float32, inner, stage, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes, exp, load, store

Scorer: TypeAlias = Callable[[Proposals], Floats]
"""The log odds (logical cycles,) that applying each logical cycle is right."""
_ROWS = 4  # at once, which fills AVX2's registers
_ROWS_IN_CACHE = 64


def control(proposals: Proposals) -> Floats:
    """Values a logical cycle by its cost alone."""
    return np.asarray(-proposals.logicals["cost"])


def shapes_of(width: int) -> dict[str, tuple[int, ...]]:
    matrices: dict[str, tuple[int, ...]] = {
        "stem": (width, FEATURES),
        "encode": (width, width),
        "context": (width, 2 * width),
    }
    matrices |= {"mix": (width, width), "head": (1, width), "offset": (1, width)}
    biases = {f"{name}.bias": shape[:1] for name, shape in matrices.items()}
    return {f"{name}.weight": shape for name, shape in matrices.items()} | biases


class _Layers(NamedTuple):
    """Each is (blocks of outputs, inputs + 1, lanes), with the bias last."""

    stem: Floats
    encode: Floats
    own: Floats
    rival: Floats
    """The two halves of `context`."""
    mix: Floats
    head: Floats
    offset: Floats


class KernelNetwork:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        def layer(name: str) -> Floats:
            return _in_lanes(weights[f"{name}.weight"], weights[f"{name}.bias"])

        own, rival = np.split(weights["context.weight"] / 4, 2, axis=1)
        bias = weights["context.bias"]
        context = (_in_lanes(own, bias), _in_lanes(rival, np.zeros_like(bias)))
        self._layers = _Layers(layer("stem"), layer("encode"), *context, layer("mix"), layer("head"), layer("offset"))

    def __call__(self, proposals: Proposals) -> Floats:
        logicals = proposals.logicals
        rows = max(2 * _ROWS_IN_CACHE, int((logicals["stop"] - logicals["start"]).max(initial=0))) + _ROWS
        scratch = np.zeros((5, rows, len(self._layers.stem) * LANES_32), np.float32)
        values = np.zeros(len(logicals), np.float32)
        _evaluate(self._layers, logicals, proposals.features, scratch, values)
        return where_familiar(logicals, values)


def _in_lanes(matrix: Array, bias: Array) -> Floats:
    blocks = -(-len(matrix) // LANES_32)
    padded = np.zeros((blocks * LANES_32, matrix.shape[1] + 1), np.float32)
    padded[: len(matrix)] = np.column_stack([matrix, bias])
    layer = aligned_lanes((blocks, padded.shape[1]), np.float32)
    layer[:] = padded.reshape(blocks, LANES_32, -1).transpose(0, 2, 1)
    return layer


@stage
def _evaluate(layers: _Layers, logicals: Array, features: Floats, scratch: Floats, values: Floats) -> None:
    first = 0
    while first < len(logicals):
        stop = first + 1
        while stop < len(logicals) and logicals[stop].stop - logicals[first].start <= _ROWS_IN_CACHE:
            stop += 1
        own = features[logicals[first].start : logicals[stop - 1].stop]
        _evaluate_some(layers, logicals[first:stop], own, scratch, values[first:stop])
        first = stop


@inner
def _evaluate_some(layers: _Layers, logicals: Array, features: Floats, scratch: Floats, values: Floats) -> None:
    """Row 2k of `totals` and of `context` is for the edges that cycle k removes, and the next for those it adds."""
    hidden, spare, totals, context, swapped = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    rows, sides = len(features), 2 * len(logicals)
    blocks = range(0, hidden.shape[1], LANES_32)
    _multiply(layers.stem, features, rows, hidden)
    _activate(hidden, rows)
    _multiply(layers.encode, hidden, rows, spare)
    for side in range(sides):
        for block in blocks:
            store(totals, (side, block), 0.0)
    for k, logical in enumerate(logicals):
        for row in range(logical.start - logicals[0].start, logical.stop - logicals[0].start):
            side = 2 * k + (features[row, SIGN] > 0)
            for block in blocks:
                encoded = load(hidden, (row, block)) + _silu(load(spare, (row, block)))
                store(hidden, (row, block), encoded)
                store(totals, (side, block), load(totals, (side, block)) + encoded)
    _multiply(layers.own, totals, sides, context)
    _multiply(layers.rival, totals, sides, swapped)
    _multiply(layers.mix, hidden, rows, spare)
    for side in range(sides):
        for block in blocks:
            store(context, (side, block), load(context, (side, block)) + load(swapped, (side ^ 1, block)))
    for k, logical in enumerate(logicals):
        for row in range(logical.start - logicals[0].start, logical.stop - logicals[0].start):
            side = 2 * k + (features[row, SIGN] > 0)
            for block in blocks:
                store(spare, (row, block), _silu(load(spare, (row, block)) + load(context, (side, block))))
    _multiply(layers.head, spare, rows, hidden)
    _activate(context, sides)
    _multiply(layers.offset, context, sides, swapped)
    for k, logical in enumerate(logicals):
        value = float32(swapped[2 * k, 0])
        for row in range(logical.start - logicals[0].start, logical.stop - logicals[0].start):
            value -= features[row, SIGN] * (features[row, WEIGHT] + hidden[row, 0])
        values[k] = value


@called
def _multiply(layer: Floats, inputs: Floats, rows: int, out: Floats) -> None:
    """`out` needs room for the rows rounded up to a multiple of four."""
    bias = unsigned(layer.shape[1] - 1)
    for row in range(0, rows, _ROWS):
        a, b, c, d = (
            inputs[row],
            inputs[min(row + 1, rows - 1)],
            inputs[min(row + 2, rows - 1)],
            inputs[min(row + 3, rows - 1)],
        )
        for block in range(len(layer)):
            first = second = third = fourth = load(layer, (block, bias))
            for k in range(unsigned(0), bias):
                column = load(layer, (block, k))
                first = first + column * a[k]
                second = second + column * b[k]
                third = third + column * c[k]
                fourth = fourth + column * d[k]
            for offset, total in enumerate((first, second, third, fourth)):
                store(out, (row + offset, block * LANES_32), total)


@inner
def _activate(array: Floats, rows: int) -> None:
    for row in range(rows):
        for block in range(0, array.shape[1], LANES_32):
            store(array, (row, block), _silu(load(array, (row, block))))


@inner
def _silu(lanes: Any) -> Any:
    return lanes / (1 + exp(0 - lanes))
