"""Expectation propagation between the X part and the Z part, which a Y error ties together.

Each part is summed exactly, at odds that the other part's messages set (Minka, 2001). Parts are numbered X, Z.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.toric.classical.beliefs import beliefs
from toric_dist.toric.classical.forest import forest
from toric_dist.toric.classical.pfaffian import sum_loops
from toric_dist.toric.lattice.geometry import CLASSES, Lattice, X, Y, Z

_SURE = 0.99  # of both classes: more work would hardly ever change them


class Posterior(NamedTuple):
    references: Paulis
    """(shots, n): a likely correction of each syndrome."""
    odds: Floats
    """(shots, 2, n): each part's prior odds, given what is believed about the other."""
    shares: Floats
    """(shots, 2, 4): the chance of each part's classes, XOR the reference's."""

    @property
    def class_shares(self) -> Floats:
        """(shots, 16), XOR the reference's class."""
        return np.reshape(self.shares[:, 0, :, None] * self.shares[:, 1, None], (-1, CLASSES))

    def of_shots(self, shots: Flags | Indices) -> "Posterior":
        return Posterior(self.references[shots], self.odds[shots], self.shares[shots])


def posterior_of(lattice: Lattice, references: Paulis, marginals: Floats, noise_odds: Floats) -> Posterior:
    """One sum for each part, at the odds that `marginals` (shots, 3, n), the chances of X, Y and Z, imply."""
    x, y, z = np.maximum(marginals, np.float32(1e-9)).transpose(1, 0, 2)
    identity = np.maximum(1 - x - y - z, np.float32(1e-6))
    # A part's message can be read off where the other is flipped, and where it is not: take the geometric mean.
    with_y = y / identity / noise_odds[Y]
    balance = x / z * (noise_odds[Z] / noise_odds[X])
    from_x = np.sqrt(with_y * balance)
    from_z = np.sqrt(with_y / balance)
    odds = np.stack([_odds_given(0, from_z, noise_odds), _odds_given(1, from_x, noise_odds)], axis=1)
    sums = [sum_loops(lattice, part, _bits(references, part), odds[:, part]) for part in range(2)]
    return Posterior(references, odds, np.stack([each.shares for each in sums], axis=1))


def bp_posterior(lattice: Lattice, syndromes: Bits, noise_odds: Floats) -> Posterior:
    """The same from belief propagation's marginals, with no network."""
    marginals = beliefs(lattice, syndromes, noise_odds)[:, -1]
    return posterior_of(lattice, forest(lattice, syndromes, marginals), marginals, noise_odds)


def in_doubt(posterior: Posterior, noise_odds: Floats) -> Flags:
    """(shots,): where more work may change the class. Without Y errors there is none, as one sum is exact."""
    coupled = noise_odds[Y] > 1e-4 * max(noise_odds[X], noise_odds[Z])
    return np.asarray(coupled & (posterior.shares.max(axis=2).prod(axis=1) < _SURE))


def exchanged(lattice: Lattice, posterior: Posterior, noise_odds: Floats) -> Posterior:
    """On the shots in doubt, X informs Z and then Z informs X. Further turns gain next to nothing."""
    doubtful = in_doubt(posterior, noise_odds)
    references, odds, shares = posterior.of_shots(doubtful)
    for part in range(2):
        loops = sum_loops(lattice, part, _bits(references, part), odds[:, part], np.ones((len(odds), 4), bool))
        shares[:, part] = loops.shares
        odds[:, 1 - part] = _odds_given(1 - part, loops.messages, noise_odds)
    shares[:, 0] = sum_loops(lattice, 0, _bits(references, 0), odds[:, 0]).shares
    result = Posterior(posterior.references, posterior.odds.copy(), posterior.shares.copy())
    result.odds[doubtful] = odds
    result.shares[doubtful] = shares
    return result


def likeliest(lattice: Lattice, posterior: Posterior) -> Paulis:
    """Each reference, moved into the likeliest class by a logical operator."""
    return np.asarray(posterior.references ^ lattice.logicals[posterior.class_shares.argmax(axis=1)])


def log_weights(lattice: Lattice, posterior: Posterior, classes: Indices, noise_odds: Floats, rounds: int) -> Floats:
    """(shots,): Bethe's estimate of the logarithm of the total weight of one class, XOR the reference's.

    Messages that average over the classes suit the leader best. Here they are exchanged within the class alone.
    """
    within: list[Flags] = [np.arange(4) == own[:, None] for own in np.divmod(classes, 4)]
    bits = [_bits(posterior.references, part) for part in range(2)]
    odds = posterior.odds[:, 0]
    total = np.zeros(len(classes))
    messages = []
    for turn in range(2 * rounds):
        part = turn % 2
        loops = sum_loops(lattice, part, bits[part], odds, within[part])
        if turn >= 2 * rounds - 2:
            total += loops.log_total + np.log(loops.shares[within[part]])
            total += np.log(np.where(bits[part], odds, 1) / (1 + odds * loops.messages)).sum(axis=1, dtype=np.float64)
            messages.append(loops.messages.astype(np.float64))
        odds = _odds_given(1 - part, loops.messages, noise_odds)
    from_x, from_z = messages
    qubits = noise_odds[X] * from_x + noise_odds[Z] * from_z + noise_odds[Y] * from_x * from_z
    return np.asarray(total + np.log1p(qubits).sum(axis=1))


def _bits(paulis: Paulis, part: int) -> Bits:
    return np.asarray(paulis >> part & 1, np.uint8)


def _odds_given(part: int, from_other: Floats, noise_odds: Floats) -> Floats:
    own, other = noise_odds[[Z, X] if part else [X, Z]]
    return np.asarray((own + noise_odds[Y] * from_other) / (1 + other * from_other), np.float32)
