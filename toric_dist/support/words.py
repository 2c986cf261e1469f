"""Rows of bits as 64-bit words, the first bit lowest; and any number of observables as one number, the `class`."""

import functools

import numpy as np

from toric_dist.support.arrays import Bits, Indices, Words
from toric_dist.support.compiled import inner, int64, popcount, stage, trailing_zeros, unsigned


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


def stretches(rows: Indices, first: int, length: int, stride: int = 0, count: int = 1) -> Words:
    """(rows, words) -> (count, rows, words): `length` bits from `first`, from `first + stride`, and so on."""
    out = np.zeros((count, len(rows), words_in(length)), np.uint64)
    _copy(rows, first, length, stride, out)
    return out


@stage
def _copy(rows: Indices, first: int, length: int, stride: int, out: Indices) -> None:
    for stretch in range(len(out)):
        word, shift = divmod(first + stretch * stride, 64)
        for row in range(len(rows)):
            for k in range(min(out.shape[2], rows.shape[1] - word)):
                out[stretch, row, k] = rows[row, word + k] >> unsigned(shift)
                if shift and word + k + 1 < rows.shape[1]:
                    out[stretch, row, k] |= rows[row, word + k + 1] << unsigned(64 - shift)
            if length % 64:
                out[stretch, row, -1] &= (unsigned(1) << unsigned(length % 64)) - unsigned(1)


@inner
def bit_at(rows: Indices, row: int, place: int) -> int:
    return np.int64(rows[row, place >> 6] >> np.uint64(place & 63) & np.uint64(1))  # type: ignore[return-value]


def bits_at(rows: Indices, places: Indices) -> Bits:
    """(rows, words) -> (rows, places)."""
    return np.asarray(rows.view(np.uint8)[:, places >> 3] >> (places & 7).astype(np.uint8) & 1)


def unpacked_words(rows: Indices, bits: int) -> Bits:
    return np.unpackbits(as_bytes(rows, bits), axis=1, count=bits, bitorder="little")


def word_of(places: Indices, bits: int) -> Words:
    """(1, words), with the bits that are listed an odd number of times."""
    return as_words(np.packbits(np.bincount(places, minlength=bits) % 2, bitorder="little")[None])


def by_column(rows: Bits, width: int) -> Words:
    """Bit-packed (shots, bytes) -> (width, words), with a shot in each bit."""
    columns = np.zeros((width, words_in(len(rows))), np.uint64)
    _scatter(as_words(rows[:, : (width + 7) // 8]), columns)
    return columns


@stage
def _scatter(rows: Indices, columns: Indices) -> None:
    for shot in range(len(rows)):
        for word in range(rows.shape[1]):
            bits = rows[shot, word]
            while bits:
                column = 64 * word + int64(trailing_zeros(bits))
                if column < len(columns):
                    columns[column, shot >> 6] |= unsigned(1) << unsigned(shot & 63)
                bits &= bits - unsigned(1)


def ones_in(rows: Indices) -> Indices:
    """Of each row of bytes or of words."""
    return np.asarray(np.bitwise_count(rows).sum(axis=-1, dtype=np.int64))


def ones_in_both(rows: Words, first: Indices, second: Indices) -> Indices:
    """Of each pair of rows, without a copy of either."""
    counts = np.zeros(len(first), np.int64)
    _count_shared(np.ascontiguousarray(rows), first.astype(np.int64), second.astype(np.int64), counts)
    return counts


@stage
def _count_shared(rows: Indices, first: Indices, second: Indices, counts: Indices) -> None:
    for pair in range(len(counts)):
        one, other, count = rows[first[pair]], rows[second[pair]], 0
        for word in range(unsigned(0), unsigned(len(one))):
            count += popcount(one[word] & other[word])
        counts[pair] = count
