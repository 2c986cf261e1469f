"""What a network sees of a syndrome. Everything here is computed from the syndrome alone."""

import numpy as np

from toric_dist.support.arrays import Bits, Floats
from toric_dist.toric.classical.beliefs import beliefs
from toric_dist.toric.classical.forest import forest
from toric_dist.toric.lattice.geometry import Lattice, to_bits
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.spec import NetworkSpec


def input_planes(spec: NetworkSpec, lattice: Lattice, syndromes: Bits) -> Floats:
    """(shots, n) -> (shots, d, d, channels). The first two channels are the vertices and the plaquettes."""
    shots = len(syndromes)
    d = lattice.d
    parts: list[Bits | Floats] = [syndromes]
    if spec.inputs != "syndrome":
        marginals = beliefs(lattice, syndromes, Noise.named(spec.noise).odds(spec.prior))
        parts += [marginals, np.log(marginals[:, -1] + 1e-6) / 5]
        if spec.inputs == "hint":
            parts.append(to_bits(forest(lattice, syndromes, marginals[:, -1])))
    planes = np.empty((shots, d, d, spec.channels), np.float32)
    np.concatenate([part.reshape(shots, -1, d, d) for part in parts], axis=1, out=planes.transpose(0, 3, 1, 2))
    return planes
