"""Maximum-likelihood decoding of erasures, which needs no decoder (Delfosse and Zémor, 2017).

Any correction inside the erasure is as likely as any other. So decoding can fail only when the erased edges
hold a loop around the torus, and with r independent such loops a guess is right once in 2^r.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from toric_dist.arrays import Floats, Indices
from toric_dist.codes.cellulation import MIN_DEGREE, Cellulation
from toric_dist.compiled import kernel

RANKS = 5
_BLOCK = 1024  # trials whose erasures are drawn together
_JOB = 1 << 20  # trials on one random stream, so that the result does not depend on the number of threads


class Erasures:
    """One code under X and Z erasures that strike independently, at `rates` (2, qubits)."""

    def __init__(self, code: Cellulation, rates: Floats) -> None:
        graphs = (code.faces, code.vertices)
        self._ends = np.array([graph.ends for graph in graphs], np.uint8)
        self._seams = np.array([[1, 2] @ graph.seams for graph in graphs], np.uint8)
        self._rates = rates

    def ranks(self, trials: int, seed: int, threads: int = 1) -> Indices:
        """(5,): how many trials erased 0, 1, ... 4 independent logical operators."""

        def job(first: int) -> Indices:
            start = np.random.SeedSequence([seed, first]).generate_state(1, np.uint64)[0]
            return _count_ranks(self._ends, self._seams, self._rates, min(_JOB, trials - first), start)

        if threads == 1:
            return np.asarray(sum(map(job, range(0, trials, _JOB))))
        with ThreadPoolExecutor(threads) as pool:
            return np.asarray(sum(pool.map(job, range(0, trials, _JOB))))


def failures(ranks: Indices, failure: str) -> float:
    return float(ranks[1:].sum() if failure == "erased" else ranks @ (1 - 0.5 ** np.arange(RANKS)))


@kernel
def _count_ranks(ends: Indices, seams: Indices, rates: Floats, trials: int, state: np.uint64) -> Indices:
    qubits = rates.shape[1]
    counts, ranks = np.zeros(RANKS, np.int64), np.empty(_BLOCK, np.uint8)
    erased, sizes = np.empty((_BLOCK, qubits), np.uint8), np.empty(_BLOCK, np.uint8)
    parent, offset = np.empty(qubits, np.uint8), np.empty(qubits, np.uint8)
    for first in range(0, trials, _BLOCK):
        block = min(_BLOCK, trials - first)
        ranks[:] = 0
        for kind in range(2):
            sizes[:] = 0
            for qubit in np.flatnonzero(rates[kind]):
                # Skip from one trial that erases this qubit to the next: the work follows the erasures.
                scale, trial = 1 / np.log1p(-rates[kind, qubit]), -1.0
                while True:
                    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                    trial += 1 + np.floor(
                        scale * np.log(np.float32((state >> np.uint64(33)) + 0.5) / np.float32(2**31))
                    )
                    if not trial < block:
                        break
                    erased[int(trial), sizes[int(trial)]] = qubit
                    sizes[int(trial)] += 1
            graph, seam = ends[kind], seams[kind]
            for row in range(block):
                if sizes[row] >= MIN_DEGREE:  # without double edges, no loop is shorter
                    ranks[row] += erased_rank(graph, seam, erased[row, : sizes[row]], parent, offset)
        for row in range(block):
            counts[ranks[row]] += 1
    return counts


@kernel
def erased_rank(ends: Indices, seams: Indices, erased: Indices, parent: Indices, offset: Indices) -> int:
    """Union-find in which each node knows the seams crossed on the way to its parent; the last two are workspace."""
    for edge in erased:
        for side in range(2):
            parent[ends[edge, side]], offset[ends[edge, side]] = ends[edge, side], 0
    found = 0
    for edge in erased:
        winding, tail, head = seams[edge], 0, 0
        for side in range(2):
            node = ends[edge, side]
            while parent[node] != node:  # halving the path as it goes
                offset[node] ^= offset[parent[node]]
                parent[node] = parent[parent[node]]
                winding ^= offset[node]
                node = parent[node]
            tail, head = head, node
        if tail != head:
            parent[tail], offset[tail] = head, winding
        elif winding:
            if found and winding != found:
                return 2
            found = winding
    return int(found > 0)
