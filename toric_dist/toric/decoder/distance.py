"""Keep the code's distance. The marginals that start the sums do not reach the middle of a long chain."""

import numpy as np

from toric_dist.support.arrays import Bits, Paulis
from toric_dist.toric.classical.matching import matching_corrections
from toric_dist.toric.lattice.geometry import Lattice
from toric_dist.toric.lattice.noise import Noise


def within_distance(lattice: Lattice, noise: Noise, syndromes: Bits, corrections: Paulis) -> Paulis:
    """Where matching explains a shot by errors on less than half the distance, its class stands.

    Under biased noise, counting errors says too little to overrule.
    """
    is_overruled = np.zeros(len(syndromes), bool)
    correctable = (lattice.d - 1) // 2
    shots = np.flatnonzero(syndromes.sum(axis=1) <= 4 * correctable)
    if not len(shots) or len({noise.x, noise.y, noise.z} - {0}) > 1:
        return corrections
    matched = matching_corrections(lattice, syndromes[shots])
    is_light = np.count_nonzero(matched, axis=1) <= correctable
    is_overruled[shots] = is_light & (lattice.classes(matched ^ corrections[shots]) != 0)
    kept = corrections.copy()
    kept[is_overruled] = matched[is_overruled[shots]]
    return kept
