"""Gates that a symmetry of the code maps to each other can share a layer, which leaves few numbers to search."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from toric_dist.circuits.css.code import CssCode
from toric_dist.support.arrays import Indices, places_of
from toric_dist.support.automorphisms import automorphisms

_MOST_ENTRIES = 1 << 22
_MOST_TRIED = 64


def symmetries_of(code: CssCode) -> Indices:
    """(symmetries, gates): the automorphisms of the Tanner graph that keep X checks apart from Z checks."""
    kinds = np.repeat([0, 1, 2], [code.x_checks, code.checks - code.x_checks, code.qubits])
    most = min(2048, 1 + _MOST_ENTRIES // len(code.gate_checks))
    moved = automorphisms(scipy.sparse.vstack(list(code.matrices.values()), "csr"), kinds, most).astype(np.int64)
    names = moved[:, code.gate_checks] * len(kinds) + moved[:, code.checks + code.gate_qubits]
    return places_of(names, names[0]).astype(np.int32)


def random_orbits(code: CssCode, symmetries: Indices, generators: int, rng: np.random.Generator) -> Indices:
    """(gates,): each one's orbit, under a group that so many random symmetries generate at most.

    No two gates of one check or of one qubit are in the same orbit.
    """
    orbits = np.arange(len(code.gate_checks))
    for symmetry in symmetries[rng.permutation(len(symmetries))[:_MOST_TRIED]]:
        count = orbits.max() + 1
        if generators and (orbits != orbits[symmetry]).any():
            links = scipy.sparse.coo_array((np.ones(len(orbits)), (orbits, orbits[symmetry])), (count, count))
            joined = connected_components(links, directed=False)[1][orbits]
            if all(len(np.unique(own * count + joined)) == len(orbits) for own in (code.gate_checks, code.gate_qubits)):
                orbits, generators = joined.astype(np.int64), generators - 1
    return orbits
