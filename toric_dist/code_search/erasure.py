"""Maximum-likelihood decoding of erasures, which needs no decoder (Delfosse and Zémor, 2017).

Any correction inside the erasure is as likely as any other. So decoding can fail only when the erased edges
hold a loop around the torus, and with r independent such loops a guess is right once in 2^r.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from toric_dist.code_search.cellulation import Cellulation
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import kernel

RANKS = 5
_WORDS = 64  # a trial is one bit of a word, and this many words are drawn and pruned together
_DIGITS = 24  # binary digits of an erasure rate
_PRUNINGS = 3
_JOB = 1 << 20  # trials on one random stream, so that the result does not depend on the number of threads


class Erasures:
    """One code under X and Z erasures that strike independently, at `rates` (2, qubits)."""

    def __init__(self, code: Cellulation, rates: Floats) -> None:
        graphs = (code.faces, code.vertices)
        self._ends = np.array([graph.ends for graph in graphs], np.uint8)
        self._seams = np.array([[1, 2] @ graph.seams for graph in graphs], np.uint8)
        self._thresholds = np.rint(rates * 2**_DIGITS).astype(np.int64)

    def ranks(self, trials: int, seed: int, threads: int = 1) -> Indices:
        """(5,): how many trials erased 0, 1, ... 4 independent logical operators."""

        def job(first: int) -> Indices:
            generators = np.random.PCG64([seed, first]).random_raw((2, _WORDS))
            return _count_ranks(self._ends, self._seams, self._thresholds, min(_JOB, trials - first), generators)

        if threads == 1:
            return np.asarray(sum(map(job, range(0, trials, _JOB))))
        with ThreadPoolExecutor(threads) as pool:
            return np.asarray(sum(pool.map(job, range(0, trials, _JOB))))


def failures(ranks: Indices, failure: str) -> float:
    return float(ranks[1:].sum() if failure == "erased" else ranks @ (1 - 0.5 ** np.arange(RANKS)))


@kernel
def _count_ranks(ends: Indices, seams: Indices, thresholds: Indices, trials: int, generators: Indices) -> Indices:
    qubits = thresholds.shape[1]
    counts = np.zeros(RANKS, np.int64)
    ranks = np.zeros((_WORDS, 64), np.uint8)
    erased = np.empty((qubits, _WORDS), np.uint64)
    edges = np.empty(qubits, np.uint8)
    parent = np.empty(qubits, np.uint8)
    offset = np.empty(qubits, np.uint8)
    for first in range(0, trials, 64 * _WORDS):
        block = min(64 * _WORDS, trials - first)
        counts[0] += block
        ranks[:] = 0
        for kind in range(2):
            if not thresholds[kind].any():
                continue
            for qubit in range(qubits):
                _draw(thresholds[kind, qubit], generators[0], generators[1], erased[qubit])
            survivors = _prune(ends[kind], erased)
            for word in np.flatnonzero(survivors):
                for bit in range(min(64, block - 64 * word)):
                    if survivors[word] >> np.uint64(bit) & np.uint64(1):
                        size = np.int64(0)
                        for qubit in range(qubits):
                            edges[size] = qubit
                            size += np.int64(erased[qubit, word] >> np.uint64(bit) & np.uint64(1))
                        counts[ranks[word, bit]] -= 1
                        ranks[word, bit] += erased_rank(ends[kind], seams[kind], edges[:size], parent, offset)
                        counts[ranks[word, bit]] += 1
    return counts


@kernel
def _draw(threshold: int, older: Indices, newer: Indices, out: Indices) -> None:
    """Set each bit with chance threshold / 2^24: from the last binary digit on, OR a fair coin for a 1, AND for a 0."""
    out[:] = 0
    if threshold >> _DIGITS:
        out[:] = ~np.uint64(0)
        return
    for digit in range(_DIGITS):
        is_one = threshold >> digit & 1
        for word in range(len(out)):  # each word has its own xorshift128+ (Vigna, 2017)
            a = older[word]
            b = newer[word]
            coins = a + b
            a ^= a << np.uint64(23)
            older[word] = b
            newer[word] = a ^ b ^ a >> np.uint64(18) ^ b >> np.uint64(5)
            out[word] = out[word] | coins if is_one else out[word] & coins


@kernel
def _prune(ends: Indices, erased: Indices) -> Indices:
    """Drop erased edges that dangle, since they lie on no loop. Returns the trials that have any left."""
    once = np.empty_like(erased)
    twice = np.empty_like(erased)
    for _ in range(_PRUNINGS):
        once[:] = 0
        twice[:] = 0
        for edge in range(len(ends)):
            for side in range(2):
                here = erased[edge]
                seen = once[ends[edge, side]]
                seen_again = twice[ends[edge, side]]
                for word in range(len(here)):
                    seen_again[word] |= seen[word] & here[word]
                    seen[word] |= here[word]
        survivors = np.zeros(_WORDS, np.uint64)
        for edge in range(len(ends)):
            here = erased[edge]
            tail = twice[ends[edge, 0]]
            head = twice[ends[edge, 1]]
            for word in range(len(here)):
                here[word] &= tail[word] & head[word]
                survivors[word] |= here[word]
    return survivors


@kernel
def erased_rank(ends: Indices, seams: Indices, erased: Indices, parent: Indices, offset: Indices) -> int:
    """Union-find in which each node knows the seams crossed on the way to its parent; the last two are workspace."""
    for edge in erased:
        for side in range(2):
            parent[ends[edge, side]] = ends[edge, side]
            offset[ends[edge, side]] = 0
    found = 0
    for edge in erased:
        winding = seams[edge]
        tail = 0
        head = 0
        for side in range(2):
            node = ends[edge, side]
            while parent[node] != node:  # halving the path as it goes
                offset[node] ^= offset[parent[node]]
                parent[node] = parent[parent[node]]
                winding ^= offset[node]
                node = parent[node]
            tail = head
            head = node
        if tail != head:
            parent[tail] = head
            offset[tail] = winding
        elif winding:
            if found and winding != found:
                return 2
            found = winding
    return int(found > 0)
