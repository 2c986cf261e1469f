"""The spanning-forest correction: zeroth-order ordered statistics, in time linear in the qubits.

For the X part and the Z part in turn, join the checks into a spanning tree along the likeliest qubits.
A tree holds exactly one correction of the syndrome, and peeling its leaves finds it.
"""

import numpy as np

from toric_dist.support.arrays import Bits, Floats, Indices, Paulis
from toric_dist.support.compiled import kernel
from toric_dist.toric.classical.beliefs import beliefs
from toric_dist.toric.lattice.geometry import Lattice, X, Z


def forest(lattice: Lattice, syndromes: Bits, marginals: Floats) -> Paulis:
    """Corrections (shots, n) that clear the syndromes, given each qubit's chance of X, Y and Z: (shots, 3, n)."""
    corrections = np.zeros(syndromes.shape, np.uint8)
    for pauli, chances, checks in ((X, marginals[:, 0], slice(2, 4)), (Z, marginals[:, 2], slice(0, 2))):
        # The bits of a positive float32 sort as it does; the top 16 resolve 0.4%.
        ranks = ~(np.add(chances, marginals[:, 1], dtype=np.float32).view(np.uint32) >> 15).astype(np.uint16)
        _grow_and_peel(ranks, syndromes, np.ascontiguousarray(lattice.checks_of[:, checks]), pauli, corrections)
    return corrections


def bp_forest(lattice: Lattice, syndromes: Bits, odds: Floats) -> Paulis:
    """The forest on belief propagation's marginals: the network's hint, and by itself the control decoder."""
    return forest(lattice, syndromes, beliefs(lattice, syndromes, odds)[:, -1])


@kernel
def _grow_and_peel(ranks: Indices, syndromes: Bits, ends: Indices, pauli: int, corrections: Paulis) -> None:
    shots, n = syndromes.shape
    first_check = ends.min()
    checks = range(first_check, first_check + n // 2)
    order = np.empty(n, np.uint16)
    spare = np.empty(n, np.uint16)
    counts = np.empty(257, np.uint16)
    parent = np.empty(n, np.uint16)
    degree = np.empty(n, np.uint8)
    branches = np.empty(n, np.uint16)  # XOR of a check's tree qubits: the only one, once it is a leaf
    odd = np.empty(n, np.uint8)
    qubits = np.arange(n).astype(np.uint16)
    for shot in range(shots):
        _sort_by_byte(ranks[shot], 0, qubits, spare, counts)
        _sort_by_byte(ranks[shot], 8, spare, order, counts)
        for check in checks:
            parent[check] = check
            degree[check] = 0
            branches[check] = 0
            odd[check] = syndromes[shot, check]
        missing = n // 2 - 1
        for q in order:
            a = ends[q, 0]
            b = ends[q, 1]
            root_a = _root(parent, a)
            root_b = _root(parent, b)
            if root_a != root_b:
                parent[max(root_a, root_b)] = min(root_a, root_b)
                degree[a], degree[b] = degree[a] + 1, degree[b] + 1
                branches[a], branches[b] = branches[a] ^ q, branches[b] ^ q
                missing -= 1
                if not missing:
                    break
        for check in checks:
            leaf = check
            while degree[leaf] == 1:
                q = branches[leaf]
                inner = ends[q, 0] ^ ends[q, 1] ^ leaf
                corrections[shot, q] ^= pauli * odd[leaf]
                odd[inner] ^= odd[leaf]
                branches[inner] ^= q
                degree[leaf], degree[inner] = 0, degree[inner] - 1
                leaf = inner


@kernel
def _sort_by_byte(keys: Indices, shift: int, items: Indices, out: Indices, counts: Indices) -> None:
    """One stable pass of a radix sort."""
    counts[:] = 0
    for item in items:
        counts[(keys[item] >> shift & 255) + 1] += 1
    total = 0
    for byte in range(256):
        total += counts[byte]
        counts[byte] = total
    for item in items:
        byte = keys[item] >> shift & 255
        out[counts[byte]] = item
        counts[byte] += 1


@kernel
def _root(parent: Indices, start: int) -> int:
    check = np.uint16(start)
    while parent[check] != check:
        parent[check] = parent[parent[check]]
        check = parent[check]
    return int(check)
