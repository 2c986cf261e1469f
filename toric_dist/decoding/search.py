"""Search: start replica exchange from candidate corrections, and keep the class that it finds likeliest."""

import math

import numpy as np

from toric_dist.arrays import Bits, Flags, Floats, Paulis
from toric_dist.decoding.matching import matching_corrections
from toric_dist.decoding.rollout import roll_out
from toric_dist.lattice.geometry import Lattice
from toric_dist.lattice.symmetry import symmetries_of
from toric_dist.lattice.tempering import class_shares
from toric_dist.networks.inference import QFunction
from toric_dist.schema import number

MAX_EFFORT = 1024
SWEEPS_PER_EFFORT = 256
EFFORT_PER_ROLLOUT = 8


def checked_effort(effort: object) -> int:
    return int(number("search", effort, 0, MAX_EFFORT, whole=True))


def network_candidates(q: QFunction, syndromes: Bits, effort: int) -> tuple[Paulis, Flags]:
    """Corrections (shots, k, n), one for each symmetry tried, and the shots on which matching finished any of them."""
    lattice = q.lattice
    # Last to first: reflections and the dual lattice change a network's answer more than a rotation does.
    identity, *others = symmetries_of(lattice.d, q.noise)
    candidates, fallbacks = [], np.zeros(len(syndromes), bool)
    for symmetry in [identity, *others[::-1]][: max(1, math.ceil(effort / EFFORT_PER_ROLLOUT))]:
        corrections, unfinished, _ = roll_out(q, symmetry.of_syndromes(syndromes))
        corrections = symmetry.undo(corrections)
        if unfinished.any():
            left = syndromes[unfinished] ^ lattice.syndromes(corrections[unfinished])
            corrections[unfinished] ^= matching_corrections(lattice, left)
        candidates.append(corrections)
        fallbacks |= unfinished
    return np.stack(candidates, axis=1), fallbacks


def choose(lattice: Lattice, candidates: Paulis, odds: Floats, effort: int) -> tuple[Paulis, Floats]:
    """A correction in each shot's likeliest class, and the chance that this class is the right one."""
    shots = np.arange(len(candidates))
    shares = class_shares(lattice, candidates, odds, SWEEPS_PER_EFFORT * effort)
    best = shares.argmax(axis=1)
    classes = lattice.classes(candidates.reshape(-1, lattice.n)).reshape(candidates.shape[:2])
    # A candidate in the best class if there is one; else the first, moved there by a logical operator.
    picked = (classes == best[:, None]).argmax(axis=1)
    return candidates[shots, picked] ^ lattice.logicals[classes[shots, picked] ^ best], shares[shots, best]
