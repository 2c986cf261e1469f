"""Exact sums over all X parts, or all Z parts, that have a given syndrome, when each qubit flips at its own odds.

They differ from any one of them by closed loops. A weighted sum over loops on a torus is a combination of four
Pfaffians, one for each pair of boundary signs (Kasteleyn, 1961); Bravyi, Suchara and Vargo (2014) decode the planar
code that way. Here the checks are eliminated row by row, in O(d⁴).
"""

import functools
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Floats, Indices
from toric_dist.support.compiled import kernel
from toric_dist.support.lanes import LANES, aligned_lanes, load
from toric_dist.toric.classical.elimination import eliminate, unwind
from toric_dist.toric.lattice.geometry import Lattice

_CLASSES_OF_PFAFFIANS = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, -1, 1], [-1, 1, 1, -1]]) / 4
_RESOLUTION = 1e-10  # smaller chances are lost when the Pfaffians cancel


class LoopSum(NamedTuple):
    shares: Floats
    """(shots, 4): the chance of each of the part's classes, XOR the reference's."""
    log_total: Floats
    """(shots,): of the sum over all classes, in units of the reference's weight."""
    messages: Floats
    """(shots, n): each qubit's posterior odds over its own prior odds, given the classes `within`; else (0, n)."""


def sum_loops(lattice: Lattice, part: int, reference: Bits, odds: Floats, within: Flags | None = None) -> LoopSum:
    """`part` is 0 for X and 1 for Z. `reference` (shots, n) is one such part, and a likely one keeps more digits.

    `odds` (shots, n) are the prior's. Asking for messages, by `within` (shots, 4), takes three times as long.
    """
    sweep, closing, qubits = _plan(lattice.d)
    wanted = np.zeros((0, 4), bool) if within is None else np.ascontiguousarray(within)
    shares = np.empty((len(odds), 4))
    log_total = np.empty(len(odds))
    result = LoopSum(shares, log_total, np.empty((len(wanted), lattice.n), np.float32))
    _sum(np.ascontiguousarray(reference), np.ascontiguousarray(odds), wanted, sweep, closing, qubits[part], *result)
    return result


@functools.cache
def _plan(d: int) -> tuple[Indices, Indices, Indices]:
    """The steps of the sweep, those that close the torus, and the two qubits that each part's sweep takes in a step.

    Modes are the d qubits above the first row, the d below the current one, and the two ends of that row. A step takes
    the qubits left of and above a check. The last of a row joins its ends instead, and has the qubits -1.
    """
    row = [*((2 * d + 1, d + column, 1) for column in range(d)), (2 * d + 1, 2 * d, 0)]
    closing = [(d + column, column, 0) for column in range(d)]
    of_x = np.arange(2 * d * d).reshape(2, d, d)
    # The Z part is swept along columns, so that in both parts a row's winding is the first observable.
    of_z = np.stack([np.roll(of_x[0], 1, axis=0).T, np.roll(of_x[1], 1, axis=1).T])
    qubits = np.full((2, d, d + 1, 2), -1)
    qubits[:, :, :d] = np.stack([of_x, of_z]).transpose(0, 2, 3, 1)
    return np.array(row * d), np.array(closing), qubits.reshape(2, -1, 2)


@kernel
def _sum(
    reference: Bits,
    odds: Floats,
    within: Flags,
    sweep: Indices,
    closing: Indices,
    qubits: Indices,
    shares: Floats,
    log_total: Floats,
    messages: Floats,
) -> None:
    """A shot has two lanes, for the rows' boundary signs. The columns' sign enters only as the torus is closed."""
    d = len(closing)
    size = 2 * len(closing) + 2
    taped = len(within) > 0
    matrices = aligned_lanes((2, size * size), np.float64)
    seeds = aligned_lanes((2,), np.float64)
    slopes = aligned_lanes((len(sweep), 2), np.float64)
    scales = aligned_lanes((len(sweep), 2), np.float64)
    pivots = aligned_lanes((len(sweep),), np.float64)
    end_scales = aligned_lanes((2, d, 2), np.float64)
    end_pivots = aligned_lanes((2, d), np.float64)
    tape = aligned_lanes((len(sweep) if taped else 1, size, 2), np.float64)
    end_tapes = aligned_lanes((2, d, size, 2), np.float64)
    squares = matrices.reshape(2, size, size, LANES)
    flat = matrices.reshape(2, -1)
    scales[:] = 1
    end_scales[:] = 1
    scales[d :: d + 1, 0, 1::2] = -1
    end_scales[1, :, 0] = -1
    for first in range(0, len(odds), LANES // 2):
        shots = range(first, min(first + LANES // 2, len(odds)))
        for shot in shots:
            _set_scales(reference[shot], odds[shot], qubits, 2 * (shot - first), scales)
        flat[0] = 0
        for mode in range(d):
            squares[0, mode, d + mode] = 1
        squares[0, 2 * d, 2 * d + 1] = 1
        eliminate(squares[0], sweep, scales, pivots, tape)
        for k in range(flat.shape[1]):
            flat[1, k] = flat[0, k]
        for end in range(2):
            eliminate(squares[end], closing, end_scales[end], end_pivots[end], end_tapes[end])
        for shot in shots:
            lane = 2 * (shot - first)
            pfaffians, log_total[shot] = _combine(pivots, end_pivots, lane, shares[shot])
            if taped:
                _set_seeds(pfaffians, shares[shot], within[shot], lane, seeds)
        if taped:
            flat[:] = 0
            for end in range(2):
                unwind(
                    squares[end], closing, end_scales[end], end_pivots[end], end_tapes[end], load(seeds, (end,)), slopes
                )
            for k in range(flat.shape[1]):
                flat[0, k] += flat[1, k]
            unwind(squares[0], sweep, scales, pivots, tape, load(seeds, (0,)) + load(seeds, (1,)), slopes)
            for shot in shots:
                _read_messages(reference[shot], scales, slopes, qubits, 2 * (shot - first), messages[shot])


@kernel
def _set_scales(reference: Bits, odds: Floats, qubits: Indices, lane: int, scales: Floats) -> None:
    """A loop through a qubit flips it, or takes back the reference's flip."""
    for step in range(len(qubits)):
        for side in range(2):
            q = qubits[step, side]
            if q >= 0:
                scale = 1 / odds[q] if reference[q] else np.float64(odds[q])
                scales[step, side, lane] = scale
                scales[step, side, lane + 1] = scale


@kernel
def _combine(pivots: Floats, end_pivots: Floats, lane: int, shares: Floats) -> tuple[Floats, float]:
    """Fills `shares`. Returns the four Pfaffians over the total, and its logarithm."""
    logs = np.empty(4)
    pfaffians = np.empty(4)
    for sign in range(2):
        swept = _log_product(pivots, lane + sign, 0.0, 1.0)
        for end in range(2):
            logs[2 * sign + end], pfaffians[2 * sign + end] = _log_product(end_pivots[end], lane + sign, *swept)
    pfaffians *= np.exp(logs - logs.max())
    for k in range(4):
        share = (_CLASSES_OF_PFAFFIANS[k] * pfaffians).sum()
        shares[k] = share if share > _RESOLUTION else _RESOLUTION
    total = shares.sum()
    shares /= total
    return pfaffians / total, logs.max() + np.log(total)


@kernel
def _log_product(pivots: Floats, lane: int, log: float, product: float) -> tuple[float, float]:
    for step in range(len(pivots)):
        product *= pivots[step, lane]
        if not 1e-100 < abs(product) < 1e100:
            log = log + np.log(abs(product))
            product = np.sign(product)
    return log + np.log(abs(product)), np.sign(product)


@kernel
def _set_seeds(pfaffians: Floats, shares: Floats, within: Flags, lane: int, seeds: Floats) -> None:
    """The derivative of the logarithm of the classes `within` by that of each Pfaffian."""
    share = (shares * within).sum()
    for k in range(4):
        seeds[k % 2, lane + k // 2] = (_CLASSES_OF_PFAFFIANS[:, k] * within).sum() * pfaffians[k] / share


@kernel
def _read_messages(reference: Bits, scales: Floats, slopes: Floats, qubits: Indices, lane: int, out: Floats) -> None:
    """The slope by a qubit's log scale is the chance that a loop passes through it."""
    for step in range(len(qubits)):
        for side in range(2):
            q = qubits[step, side]
            if q >= 0:
                chance = slopes[step, side, lane] + slopes[step, side, lane + 1]
                chance = min(chance, 1 - _RESOLUTION) if chance > _RESOLUTION else _RESOLUTION
                passing = chance
                missing = (1 - chance) * scales[step, side, lane]
                out[q] = missing / passing if reference[q] else passing / missing
