"""A code under real Pauli noise, decoded by PyMatching: does what helped against erasures help here too?"""

import numpy as np
import pymatching

from toric_dist.code_search.cellulation import Cellulation
from toric_dist.support.arrays import Floats


def pauli_failures(code: Cellulation, rates: Floats, shots: int, seed: int) -> int:
    """X and Z flips strike independently, at `rates` (2, qubits), which the matching is told."""
    rng = np.random.default_rng(seed)
    failed = np.zeros(shots, bool)
    for graph, chances in zip((code.faces, code.vertices), rates, strict=True):
        clipped = np.clip(chances, 1e-9, 1 - 1e-9)
        matching = pymatching.Matching.from_check_matrix(
            graph.checks, np.log(1 / clipped - 1), faults_matrix=graph.seams
        )
        errors = (rng.random((shots, code.qubits)) < chances).view(np.uint8)
        failed |= (matching.decode_batch(errors @ graph.checks.T % 2) != errors @ graph.seams.T % 2).any(axis=1)
    return int(failed.sum())
