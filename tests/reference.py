"""The toric code written straight from docs/conventions.md. It shares nothing with the package."""

import functools
import itertools
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def syndromes(bits):
    """(shots, 4d²) -> (shots, 2d²)."""
    x, z = _parts(bits)
    vertices = z[:, 0] ^ np.roll(z[:, 0], 1, axis=1) ^ z[:, 1] ^ np.roll(z[:, 1], 1, axis=2)
    plaquettes = x[:, 0] ^ np.roll(x[:, 0], -1, axis=2) ^ x[:, 1] ^ np.roll(x[:, 1], -1, axis=1)
    return np.stack([vertices, plaquettes], axis=1).reshape(len(bits), -1)


def observables(bits):
    x, z = _parts(bits)
    return np.stack([z[:, 0, 0, :], z[:, 1, :, 0], x[:, 0, :, 0], x[:, 1, 0, :]], axis=1).sum(axis=2) % 2


def succeeded(errors, corrections):
    left = errors ^ corrections
    return ~syndromes(left).any(axis=1) & ~observables(left).any(axis=1)


def _parts(bits):
    d = round((bits.shape[1] / 4) ** 0.5)
    return np.asarray(bits, np.uint8).reshape(-1, 2, 2, d, d).swapaxes(0, 1)


def bits_of(paulis):
    return np.concatenate([paulis & 1, paulis >> 1], axis=1).astype(np.uint8)


def random_errors(d, p, shots, seed=0, shares=(1 / 3, 1 / 3, 1 / 3)):
    """`shares` are those of X, Z and Y."""
    return bits_of(np.random.default_rng(seed).choice(4, (shots, 2 * d * d), p=[1 - p, *(p * np.array(shares))]))


def all_errors(d, weight, paulis=(1, 2, 3)):
    supports = list(itertools.combinations(range(2 * d * d), weight))
    letters = list(itertools.product(paulis, repeat=weight))
    errors = np.zeros((len(supports) * len(letters), 2 * d * d), np.uint8)
    np.put_along_axis(errors, np.repeat(supports, len(letters), axis=0), np.tile(letters, (len(supports), 1)), axis=1)
    return bits_of(errors)


def class_chances_at_d3(error, chances):
    """(16,): the posterior of each class, summed over all 2^20 errors with this one's syndrome.

    `chances` are those of I, X, Z and Y.
    """
    target = syndromes(error[None])[0]
    (x, x_class), (z, z_class) = (_parts_at_d3(part, target * (np.arange(18) // 9 != part)) for part in (0, 1))
    weights = np.asarray(chances)[x[:, None] + 2 * z].prod(axis=2)
    totals = np.bincount((x_class[:, None] + z_class).ravel().astype(int), weights.ravel(), 16)
    return totals / totals.sum()


def _parts_at_d3(part, syndrome):
    """All X parts, or all Z parts, with this syndrome, and their classes."""
    patterns, lights, classes = _every_part_at_d3(part)
    fits = lights == syndrome @ (1 << np.arange(18))
    return patterns[fits], classes[fits]


@functools.cache
def _every_part_at_d3(part):
    patterns = (np.arange(1 << 18)[:, None] >> np.arange(18) & 1).astype(np.uint8)
    bits = np.pad(patterns, ((0, 0), (18 * part, 18 * (1 - part))))
    return patterns, syndromes(bits) @ (1 << np.arange(18)), observables(bits) @ [1, 2, 4, 8]
