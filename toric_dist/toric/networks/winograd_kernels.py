"""The kernels of `winograd.py`. Sites are (batch, d, d, vectors, lanes), and points (25, tiles, vectors, lanes).

A few shots at a time go through every step, so that what lies between the steps stays in the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import boolean, inner, kernel, stage
from toric_dist.support.lanes import LANES_32, clip, load, spread, store

POINTS = 25


class Tiling(NamedTuple):
    """Along one axis. A tile is three sites, and the last may overhang the lattice."""

    windows: Indices
    """(tiles, 5): its sites, and one more on either side."""
    of_window: Floats
    """(tiles, 5, 5): from those to its points."""
    of_tile: Floats
    """(tiles, 5, 5): the same, when the tile's own sites are the taps of a kernel."""
    to_tile: Floats
    """(3, 5): from its points to its sites."""


class Workspace(NamedTuple):
    """For the shots that go at once."""

    sites: Floats
    points: Floats
    strip: Floats


@kernel
def forward(
    tiling: Tiling,
    rooms: tuple[Workspace, ...],
    sites: Floats,
    activate: bool,
    kernels: Floats,
    bias: Floats,
    result: Floats,
) -> None:
    """`rooms` are for the input's channels, and for the result's."""
    inputs, outputs = rooms
    shots = len(inputs.sites)
    for first in range(0, len(sites), shots):
        part = slice(first, first + shots)
        tiles = _to_points(_activated(sites[part], activate, inputs.sites), tiling.windows, tiling.of_window, inputs)
        _multiply(_flat(inputs.points)[:, :tiles], kernels, outputs.points, boolean(False))
        _to_sites(outputs, tiling.to_tile, bias, result[part])


@kernel
def backward(
    tiling: Tiling,
    rooms: tuple[Workspace, ...],
    sites: Floats,
    activate: bool,
    kernels: Floats,
    of_result: Floats,
    of_sites: Floats,
    of_kernels: Floats,
) -> None:
    """Both gradients are again convolutions of the result's: with the reversed `kernels`, and with the input's tiles.

    An empty `of_sites` is not wanted.
    """
    inputs, outputs = rooms
    shots = len(inputs.sites)
    no_bias = np.zeros(sites.shape[3:], np.float32)
    for first in range(0, len(sites), shots):
        part = slice(first, first + shots)
        tiles = _to_points(of_result[part], tiling.windows, tiling.of_window, outputs)
        _to_points(_activated(sites[part], activate, inputs.sites), tiling.windows, tiling.of_tile, inputs)
        _multiply(_flat(outputs.points)[:, :tiles].transpose(0, 2, 1), inputs.points, of_kernels, boolean(True))
        if len(of_sites):
            _multiply(_flat(outputs.points)[:, :tiles], kernels, inputs.points, boolean(False))
            _to_sites(inputs, tiling.to_tile, no_bias, of_sites[part])
            if activate:
                _scale_by_slope(sites[part], of_sites[part])


@kernel
def _flat(points: Floats) -> Floats:
    return points.reshape(POINTS, points.shape[1], -1)


@stage
def _multiply(left: Floats, right: Floats, out: Floats, add: bool) -> None:
    """At each point, `out` becomes `left @ right`, or grows by it.

    A block is four rows of up to three vectors, whose sums stay in registers. Past the last row, it repeats that row.
    """
    _, count, length = left.shape
    vectors = out.shape[2]
    for point in range(POINTS):
        for v in range(0, vectors, 3):
            has_second = v + 1 < vectors
            has_third = v + 2 < vectors
            for a in range(0, count, 4):
                b, c, e = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
                rows = (a, b, c, e)
                first = _started(out, point, rows, v, add)
                second = _started(out, point, rows, v + 1, add and has_second)
                third = _started(out, point, rows, v + 2, add and has_third)
                for k in range(length):
                    weights = (left[point, a, k], left[point, b, k], left[point, c, k], left[point, e, k])
                    first = _added(first, weights, load(right, (point, k, v)))
                    if has_second:
                        second = _added(second, weights, load(right, (point, k, v + 1)))
                    if has_third:
                        third = _added(third, weights, load(right, (point, k, v + 2)))
                _finish(out, point, rows, v, first)
                if has_second:
                    _finish(out, point, rows, v + 1, second)
                if has_third:
                    _finish(out, point, rows, v + 2, third)


@inner
def _started(out: Floats, point: int, rows: tuple[int, ...], v: int, add: bool) -> tuple[Any, ...]:
    if not add:
        return (spread(0), spread(0), spread(0), spread(0))
    a, b, c, e = rows
    return load(out, (point, a, v)), load(out, (point, b, v)), load(out, (point, c, v)), load(out, (point, e, v))


@inner
def _added(sums: tuple[Any, ...], weights: tuple[float, ...], vector: Any) -> tuple[Any, ...]:
    a, b, c, e = weights
    return sums[0] + a * vector, sums[1] + b * vector, sums[2] + c * vector, sums[3] + e * vector


@inner
def _finish(out: Floats, point: int, rows: tuple[int, ...], v: int, sums: tuple[Any, ...]) -> None:
    store(out, (point, rows[0], v), sums[0])
    store(out, (point, rows[1], v), sums[1])
    store(out, (point, rows[2], v), sums[2])
    store(out, (point, rows[3], v), sums[3])


@kernel
def _activated(sites: Floats, activate: bool, room: Floats) -> Floats:
    if not activate:
        return sites
    inputs = sites.reshape(-1, LANES_32)
    outputs = room.reshape(-1, LANES_32)
    for i in range(len(inputs)):
        x = load(inputs, (i,))
        store(outputs, (i,), x * _sigmoid(x))
    return room[: len(sites)]


@kernel
def _scale_by_slope(sites: Floats, gradient: Floats) -> None:
    inputs = sites.reshape(-1, LANES_32)
    gradients = gradient.reshape(-1, LANES_32)
    for i in range(len(inputs)):
        x = load(inputs, (i,))
        gate = _sigmoid(x)
        store(gradients, (i,), load(gradients, (i,)) * gate * (1 + x * (1 - gate)))


@inner
def _sigmoid(x: Any) -> Any:
    """exp(-x) as the 32nd power of a quartic."""
    t = clip(x, -24, 24) * (-1 / 32)
    power = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24))))
    for _ in range(5):
        power = power * power
    return 1 / (1 + power)


@stage
def _to_points(sites: Floats, windows: Indices, transforms: Floats, room: Workspace) -> int:
    """Down the columns into a strip, and then along the strip's rows. Returns the number of tiles."""
    batch, d, _, vectors, _ = sites.shape
    tiles = len(windows)
    _, points, strip = room
    for shot in range(batch):
        for down in range(tiles):
            for column in range(d):
                for v in range(vectors):
                    a = load(sites, (shot, windows[down, 0], column, v))
                    b = load(sites, (shot, windows[down, 1], column, v))
                    c = load(sites, (shot, windows[down, 2], column, v))
                    e = load(sites, (shot, windows[down, 3], column, v))
                    f = load(sites, (shot, windows[down, 4], column, v))
                    for i in range(5):
                        store(strip, (i, column, v), _combined(transforms, (down, i), a, b, c, e, f))
            for i in range(5):
                for across in range(tiles):
                    tile = (shot * tiles + down) * tiles + across
                    for v in range(vectors):
                        a = load(strip, (i, windows[across, 0], v))
                        b = load(strip, (i, windows[across, 1], v))
                        c = load(strip, (i, windows[across, 2], v))
                        e = load(strip, (i, windows[across, 3], v))
                        f = load(strip, (i, windows[across, 4], v))
                        for j in range(5):
                            store(points, (5 * i + j, tile, v), _combined(transforms, (across, j), a, b, c, e, f))
    return batch * tiles * tiles


@stage
def _to_sites(room: Workspace, transform: Floats, bias: Floats, sites: Floats) -> None:
    batch, d, _, vectors, _ = sites.shape
    tiles = (d + 2) // 3
    _, points, strip = room
    for shot in range(batch):
        for down in range(tiles):
            for i in range(5):
                for across in range(tiles):
                    tile = (shot * tiles + down) * tiles + across
                    for v in range(vectors):
                        a = load(points, (5 * i, tile, v))
                        b = load(points, (5 * i + 1, tile, v))
                        c = load(points, (5 * i + 2, tile, v))
                        e = load(points, (5 * i + 3, tile, v))
                        f = load(points, (5 * i + 4, tile, v))
                        for k in range(3):
                            store(strip, (i, 3 * across + k, v), _combined(transform, (k,), a, b, c, e, f))
            for column in range(d):
                for v in range(vectors):
                    a = load(strip, (0, column, v))
                    b = load(strip, (1, column, v))
                    c = load(strip, (2, column, v))
                    e = load(strip, (3, column, v))
                    f = load(strip, (4, column, v))
                    for k in range(min(3, d - 3 * down)):
                        total = _combined(transform, (k,), a, b, c, e, f) + load(bias, (v,))
                        store(sites, (shot, 3 * down + k, column, v), total)


@inner
def _combined(weights: Floats, row: tuple[int, ...], a: Any, b: Any, c: Any, e: Any, f: Any) -> Any:
    w = weights[row]
    return w[0] * a + w[1] * b + w[2] * c + w[3] * e + w[4] * f
