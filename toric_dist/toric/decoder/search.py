"""Search: weigh each logical class that is in the running by itself, and keep the heaviest.

1. A hindsight network's marginals start the sums. Any other network makes a rollout for every 8 of the effort K, each
   under another symmetry of the noise, and belief propagation starts the sums. A shot that is 99% sure is done.
2. The classes of the network's corrections, and all whose share is above 0.6/√K of the leader's, are weighed apart.
3. If the runner-up has over 5/K of the leader's weight, up to 384 K sweeps of replica exchange are averaged in. That
   has no bias in the long run, and is skipped where so few sweeps would not help.
4. The result is one of the network's corrections if it lies in the heaviest class, and otherwise the first of them
   times a logical operator. That class's share of the weight is the confidence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.toric.classical.exchange import Posterior, bp_posterior, exchanged, in_doubt, log_weights, posterior_of
from toric_dist.toric.classical.forest import forest
from toric_dist.toric.classical.matching import matching_corrections
from toric_dist.toric.classical.tempering import class_shares
from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.lattice.geometry import CLASSES, Lattice
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.symmetry import symmetries_of
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import marginals

_EFFORT_PER_ROLLOUT = 8
_IN_THE_RUNNING = 0.6  # of the leader's share, over the effort's square root
_CLOSE_CALL = 5.0  # the runner-up's share of the leader's, times the effort
_SWEEPS_PER_EFFORT = 384  # from d=9 up; a smaller lattice needs fewer
_LEAST_SWEEPS = 2000  # fewer hardly ever improve a choice
_SWEEPS_AS_GOOD = 2500  # as the classes' weights, at d=9; the time that the chains take to mix grows about as d⁴
_AT_ONCE = 256


class Start(NamedTuple):
    posterior: Posterior
    candidates: Paulis
    """(shots, k, n): corrections whose classes are weighed whenever there is doubt."""
    fallbacks: Flags


def network_start(q: QFunction, syndromes: Bits, noise: Noise, effort: int) -> Start:
    """A `hindsight` network's marginals, if they speak of both parts under this noise; else its rollouts."""
    lattice = q.lattice
    prior = noise.odds(q.spec.prior)
    if q.spec.objective != "hindsight" or noise != q.noise or not noise.y:
        return Start(bp_posterior(lattice, syndromes, prior), *network_candidates(q, syndromes, effort))
    chances = marginals(q(syndromes))
    references = forest(lattice, syndromes, chances)
    return Start(posterior_of(lattice, references, chances, prior), references[:, None], np.zeros(len(chances), bool))


def network_candidates(q: QFunction, syndromes: Bits, effort: int) -> tuple[Paulis, Flags]:
    """Corrections (shots, k, n), one for each symmetry tried, and the shots on which any fell back on matching."""
    lattice = q.lattice
    identity, *others = symmetries_of(lattice.d, q.noise)
    candidates = []
    fallbacks = np.zeros(len(syndromes), bool)
    for symmetry in [identity, *others[::-1]][: max(1, math.ceil(effort / _EFFORT_PER_ROLLOUT))]:
        corrections, unfinished, _ = roll_out(q, symmetry.of_syndromes(syndromes))
        corrections = symmetry.undo(corrections)
        if unfinished.any():
            # A lost agent's flips are worse than none, so matching starts from the shot's own syndrome.
            corrections[unfinished] = matching_corrections(lattice, syndromes[unfinished])
        candidates.append(corrections)
        fallbacks |= unfinished
    return np.stack(candidates, axis=1), fallbacks


def finish_with_sums(lattice: Lattice, syndromes: Bits, candidates: Paulis | None, odds: Floats) -> Paulis:
    """For a Q-learning network, which has no marginals to start the sums: its class is weighed beside their favourites.

    Without candidates, this is the control.
    """
    if not len(syndromes):
        return syndromes
    posterior = bp_posterior(lattice, syndromes, odds)
    return choose(lattice, posterior, posterior.references[:, None] if candidates is None else candidates, odds, 1)[0]


def choose(lattice: Lattice, first: Posterior, candidates: Paulis, odds: Floats, effort: int) -> tuple[Paulis, Floats]:
    """A correction in each shot's likeliest class; and the chance of each class (shots, 16), XOR the correction's."""
    shots = np.arange(len(candidates))
    # From here on, a class is its XOR with the reference's.
    classes = lattice.classes((candidates ^ first.references[:, None]).reshape(-1, lattice.n)).reshape(len(shots), -1)
    second = exchanged(lattice, first, odds)
    shares = second.class_shares
    doubtful = in_doubt(second, odds)
    hopes = (first.class_shares + shares)[doubtful] / 2
    running = hopes > _IN_THE_RUNNING / effort**0.5 * hopes.max(axis=1, keepdims=True)
    np.put_along_axis(running, classes[doubtful], True, axis=1)
    shares[doubtful] = _reweighed(lattice, second.of_shots(doubtful), hopes, running, odds, effort)
    runner_up, leader = np.sort(shares, axis=1)[:, -2:].T
    close = doubtful & (runner_up * effort > _CLOSE_CALL * leader)
    shares[close] = _pooled(lattice, first.references[close], shares[close], odds, effort)
    best = shares.argmax(axis=1)
    # A candidate in the best class if there is one; else the first, moved there by a logical operator.
    picked = (classes == best[:, None]).argmax(axis=1)
    return candidates[shots, picked] ^ lattice.logicals[classes[shots, picked] ^ best], relative_to(best, shares)


def relative_to(classes: Indices, shares: Floats) -> Floats:
    """`shares` (shots, 16), with each shot's own class first."""
    return np.take_along_axis(shares, np.arange(CLASSES) ^ classes[:, None], axis=1)


def _reweighed(
    lattice: Lattice, posterior: Posterior, shares: Floats, running: Flags, odds: Floats, effort: int
) -> Floats:
    """The classes in the running divide their joint share by their weights."""
    weights = np.where(running, 0, -np.inf)
    rounds = 2 + (effort > 16)
    shots, classes = np.nonzero(running & (running.sum(axis=1, keepdims=True) > 1))
    for first in range(0, len(shots), _AT_ONCE):
        shot = shots[first : first + _AT_ONCE]
        own = classes[first : first + _AT_ONCE]
        weights[shot, own] = log_weights(lattice, posterior.of_shots(shot), own, odds, rounds)
    return np.where(running, softmax(weights, axis=1) * (shares * running).sum(axis=1, keepdims=True), shares)


def _pooled(lattice: Lattice, references: Paulis, shares: Floats, odds: Floats, effort: int) -> Floats:
    """Averaged with replica exchange from the leading class, which is slow but has no bias in the long run."""
    size = lattice.d / 9
    sweeps = round(_SWEEPS_PER_EFFORT * effort * min(1, size) ** 2)
    as_good = _SWEEPS_AS_GOOD * size**4
    if not len(shares) or sweeps < max(_LEAST_SWEEPS, as_good / 2):
        return shares
    visits = class_shares(lattice, references ^ lattice.logicals[shares.argmax(axis=1)], odds, sweeps)
    visits = relative_to(lattice.classes(references), visits)
    return np.asarray((as_good * shares + sweeps * visits) / (as_good + sweeps))
