"""From checked syndromes to corrections: a network's rollout with its finish, or the search with or without it."""

from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Floats, Paulis
from toric_dist.toric.classical.exchange import bp_posterior
from toric_dist.toric.decoder.distance import within_distance
from toric_dist.toric.decoder.search import choose, finish_with_sums, network_candidates, network_start, relative_to
from toric_dist.toric.lattice.geometry import CLASSES, Lattice
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.inference import QFunction

_BATCHES_IN_A_BLOCK = 16  # enough shots that batches stay full as they finish, in memory that does not grow
_THRESHOLD = 0.126  # the rate at which a part's qubits flip there, under depolarizing noise
_MOST_JUDGED = 0.134  # that rate at p=0.2. Beyond, the classes nearly tie, and the exchange between sums is too sure.
_SIGNIFICANT = 5.0  # standard errors


class Solved(NamedTuple):
    corrections: Paulis
    fallbacks: Flags
    shares: Floats
    """(shots, 16): the chance of each class, XOR the correction's. NaN without search, and far above the threshold."""


class Solving(NamedTuple):
    lattice: Lattice
    q: QFunction | None
    """None for the search alone, started from belief propagation."""
    search: int
    noise: Noise
    p: float
    """Both are what the search assumes."""

    def __call__(self, syndromes: Bits) -> Solved:
        step = max(256, _BATCHES_IN_A_BLOCK * min(self.q.batch if self.q else 1024, 1024))
        solved = Solved(
            np.zeros_like(syndromes), np.zeros(len(syndromes), bool), np.full((len(syndromes), CLASSES), np.nan)
        )
        for first in range(0, len(syndromes), step):
            for whole, part in zip(solved, self._block(syndromes[first : first + step]), strict=True):
                whole[first : first + step] = part
        if self.search and len(syndromes):
            solved.shares[self._are_beyond_judging(syndromes)] = np.nan
        return solved

    def _block(self, syndromes: Bits) -> Solved:
        lattice, q, odds = self.lattice, self.q, self.noise.odds(self.p)
        shares: Floats
        if q and not self.search:
            candidates, fallbacks = network_candidates(q, syndromes, effort=0)
            corrections, shares = candidates[:, 0], np.full((len(syndromes), CLASSES), np.nan)
            if q.spec.finish == "forest":
                return Solved(corrections, fallbacks, shares)
            if q.spec.objective != "hindsight":
                corrections = finish_with_sums(lattice, syndromes, candidates, q.noise.odds(q.spec.prior))
        else:
            if q:
                posterior, candidates, fallbacks = network_start(q, syndromes, self.noise, self.search)
            else:
                posterior = bp_posterior(lattice, syndromes, odds)
                candidates, fallbacks = posterior.references[:, None], np.zeros(len(syndromes), bool)
            corrections, shares = choose(lattice, posterior, candidates, odds, self.search)
        kept = within_distance(lattice, self.noise, syndromes, corrections)
        return Solved(kept, fallbacks, relative_to(lattice.classes(kept ^ corrections), shares))

    def _are_beyond_judging(self, syndromes: Bits) -> Flags:
        """Where the assumed noise is too strong for the sums, or the defects show noise above it and the threshold."""
        assumed = self.p * (max(self.noise.x, self.noise.z) + self.noise.y)
        if assumed > _MOST_JUDGED:
            return np.ones(len(syndromes), bool)
        lit = (1 - (1 - 2 * max(assumed, _THRESHOLD)) ** 4) / 2
        checks = self.lattice.n // 2
        # A flip lights two checks, which at most doubles the variance of their count.
        excess = (syndromes.reshape(-1, 2, checks).sum(axis=2) - checks * lit) / np.sqrt(2 * checks * lit * (1 - lit))
        of_all = excess.sum(axis=0) / np.sqrt(len(excess))
        return np.asarray((np.maximum(excess, of_all) > _SIGNIFICANT).any(axis=1))
