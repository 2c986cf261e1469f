"""The kernels of `winograd.py`. Sites are (batch, d, d, vectors, lanes), and points (25, tiles, vectors, lanes).

A few shots at a time go through every step, so that what lies between the steps stays in the cache.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import boolean, inner, kernel, stage
from toric_dist.support.lanes import LANES_32, clip, load, spread, store
from toric_dist.toric.networks.products import multiply

POINTS = 25
# Along one axis, polynomials are evaluated at 0, 1, -1, 2 and infinity.
OF_TAPS = np.array([[3, 0, 0], [-3, -3, -3], [-1, 1, -1], [1, 2, 4], [0, 0, 6]]) / 6
TO_OUTPUTS = np.array([[1, 1, 1, 1, 0], [0, 1, -1, 2, 0], [0, 1, 1, 4, 1]])

Tiling: TypeAlias = Indices
"""(tiles, 5), along one axis: a tile's three sites, and one more on either side. The last may overhang the lattice."""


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
        tiles = _to_points(activated(sites[part], activate, inputs.sites), tiling, boolean(False), inputs)
        multiply(_flat(inputs.points)[:, :tiles], kernels, outputs.points, boolean(False))
        _to_sites(outputs, bias, result[part])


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
        tiles = _to_points(of_result[part], tiling, boolean(False), outputs)
        _to_points(activated(sites[part], activate, inputs.sites), tiling, boolean(True), inputs)
        multiply(_flat(outputs.points)[:, :tiles].transpose(0, 2, 1), inputs.points, of_kernels, boolean(True))
        if len(of_sites):
            multiply(_flat(outputs.points)[:, :tiles], kernels, inputs.points, boolean(False))
            _to_sites(inputs, no_bias, of_sites[part])
            if activate:
                _scale_by_slope(sites[part], of_sites[part])


@kernel
def _flat(points: Floats) -> Floats:
    return points.reshape(POINTS, points.shape[1], -1)


@kernel
def activated(sites: Floats, activate: bool, room: Floats) -> Floats:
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
def _to_points(sites: Floats, tiling: Tiling, as_taps: bool, room: Workspace) -> int:
    """Down the columns into a strip, and then along the strip's rows. Returns the number of tiles."""
    batch, d, _, vectors, _ = sites.shape
    tiles = len(tiling)
    _, points, strip = room
    for shot in range(batch):
        for down in range(tiles):
            a, b, c, e, f = _window(tiling, down)
            for column in range(d):
                for v in range(vectors):
                    window = (
                        load(sites, (shot, a, column, v)),
                        load(sites, (shot, b, column, v)),
                        load(sites, (shot, c, column, v)),
                        load(sites, (shot, e, column, v)),
                        load(sites, (shot, f, column, v)),
                    )
                    values = _of_taps(window, d - 3 * down) if as_taps else _of_inputs(window)
                    for i in range(5):
                        store(strip, (i, column, v), values[i])
            for across in range(tiles):
                tile = (shot * tiles + down) * tiles + across
                a, b, c, e, f = _window(tiling, across)
                for i in range(5):
                    for v in range(vectors):
                        window = (
                            load(strip, (i, a, v)),
                            load(strip, (i, b, v)),
                            load(strip, (i, c, v)),
                            load(strip, (i, e, v)),
                            load(strip, (i, f, v)),
                        )
                        values = _of_taps(window, d - 3 * across) if as_taps else _of_inputs(window)
                        for j in range(5):
                            store(points, (5 * i + j, tile, v), values[j])
    return batch * tiles * tiles


@stage
def _to_sites(room: Workspace, bias: Floats, sites: Floats) -> None:
    batch, d, _, vectors, _ = sites.shape
    tiles = (d + 2) // 3
    _, points, strip = room
    for shot in range(batch):
        for down in range(tiles):
            for across in range(tiles):
                tile = (shot * tiles + down) * tiles + across
                for i in range(5):
                    for v in range(vectors):
                        values = _interpolated(points, 5 * i, tile, v)
                        for k in range(3):
                            store(strip, (i, 3 * across + k, v), values[k])
            for column in range(d):
                for v in range(vectors):
                    values = _interpolated(strip, 0, column, v)
                    for k in range(3):
                        if 3 * down + k < d:
                            store(sites, (shot, 3 * down + k, column, v), values[k] + load(bias, (v,)))


@inner
def _window(tiling: Tiling, tile: int) -> tuple[int, ...]:
    return tiling[tile, 0], tiling[tile, 1], tiling[tile, 2], tiling[tile, 3], tiling[tile, 4]


@inner
def _of_inputs(window: tuple[Any, ...]) -> tuple[Any, ...]:
    a, b, c, e, f = window
    odd = e - b
    return 2 * (a - c) + odd, odd - (b + c), odd + 3 * (b - c), odd, f - c - 2 * odd


@inner
def _of_taps(window: tuple[Any, ...], sites_left: int) -> tuple[Any, ...]:
    """`OF_TAPS` of the tile's own sites. Those that overhang the lattice count as zero."""
    a = window[1]
    b = window[2] if sites_left > 1 else spread(0)
    c = window[3] if sites_left > 2 else spread(0)
    return a * 0.5, (a + c + b) * -0.5, (a + c - b) * (-1 / 6), (a + 2 * b + 4 * c) * (1 / 6), c


@inner
def _interpolated(points: Floats, first: int, place: int, v: int) -> tuple[Any, ...]:
    """`TO_OUTPUTS` of five points."""
    a = load(points, (first, place, v))
    b = load(points, (first + 1, place, v))
    c = load(points, (first + 2, place, v))
    e = load(points, (first + 3, place, v))
    f = load(points, (first + 4, place, v))
    return a + e + (b + c), b - c + 2 * e, b + c + 4 * e + f
