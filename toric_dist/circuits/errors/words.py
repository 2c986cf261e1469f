"""Rows of bits as 64-bit words, the first bit lowest; and any number of observables as one number, the `class`."""

import functools

import numpy as np

from toric_dist.support.arrays import Bits, Indices, Words


def words_in(bits: int) -> int:
    return max(1, (bits + 63) // 64)


def as_words(rows: Bits) -> Words:
    """Bit-packed (shots, bytes) -> a new array (shots, words)."""
    words = np.zeros((len(rows), words_in(8 * rows.shape[1])), "<u8")
    words.view(np.uint8)[:, : rows.shape[1]] = rows
    return words


def as_bytes(words: Indices, bits: int) -> Bits:
    return np.ascontiguousarray(words).view(np.uint8)[:, : (bits + 7) // 8]


def class_of(flips: Indices) -> Indices:
    """(rows, words) -> (rows,). The first 64 observables are its bits, and later ones are hashed in, linearly."""
    classes = flips[:, 0].astype(np.uint64)
    later = np.ascontiguousarray(flips[:, 1:]).view(np.uint8)
    for place, column in enumerate(later.T):
        classes ^= _byte_keys(place)[column]
    return classes


@functools.cache
def _byte_keys(place: int) -> Words:
    keys: Words = np.zeros(1, np.uint64)
    for key in np.random.default_rng(place).integers(2**64, size=8, dtype=np.uint64):
        keys = np.append(keys, keys ^ key)
    return keys


def keys_of(detectors: int) -> Indices:
    """A random hash of each detector, and then zero for the boundary. A set's key is the XOR of its members'."""
    return np.append(np.random.default_rng([1, 0]).integers(2**64, size=detectors, dtype=np.uint64), np.uint64(0))


def xor_by_owner(values: Indices, counts: Indices) -> Indices:
    """The XOR of each run of `values`, whose lengths are `counts`."""
    running = np.bitwise_xor.accumulate(np.concatenate([np.zeros((1, *values.shape[1:]), values.dtype), values]))
    stops = np.cumsum(counts)
    return np.asarray(running[stops] ^ running[stops - counts])
