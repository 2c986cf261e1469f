"""Let a network flip qubits until the syndromes are clear. Each pass batches only the shots that are still open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.toric.classical.exchange import exchanged, likeliest, posterior_of
from toric_dist.toric.classical.forest import forest
from toric_dist.toric.lattice.geometry import ACTION_PAULIS
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import best_flips, confident_flips, marginals

_PASSES_PER_D = 8

Watcher = Callable[[Floats, Paulis], None]
"""Is shown the Q-values (open shots, 3n) and the flips (open shots, n) of each pass."""


class Rollout(NamedTuple):
    corrections: Paulis
    fallbacks: Flags
    """The shots whose correction leaves defects."""
    lengths: Indices
    """Flips made, counting those that a later one undid."""


def roll_out(q: QFunction, syndromes: Bits, watch: Watcher | None = None, *, alone: bool = False) -> Rollout:
    """A `hindsight` network leaves its last pass to the forest, unless it is to play `alone`."""
    lattice = q.lattice
    hindsight = q.spec.objective == "hindsight"
    # A network has never seen the defects that its noise cannot cause, so they are left to the fallback.
    familiar = np.repeat([q.noise.x < 1, q.noise.z < 1], lattice.n // 2)
    left = syndromes * familiar
    corrections = np.zeros_like(left)
    lengths = np.zeros(len(left), np.int64)
    taken = np.zeros((len(left), 3, lattice.n), bool)
    open_shots = np.flatnonzero(left.any(axis=1))
    memory = q.blank_memory(len(left))
    passes = _PASSES_PER_D * lattice.d if hindsight and alone else pass_limit(q)
    for done in range(passes):
        if not len(open_shots):
            break
        if q.span and done % q.span == 0:
            memory.forget(open_shots)  # a network still torn between two classes now joins what is nearest
            taken[open_shots] = False
        values = q(left[open_shots], memory, open_shots)
        if not hindsight:
            # Never the same action twice, so a rollout cannot cycle. But memory is at first free to change its mind.
            flips = best_flips(
                lattice, np.where(taken[open_shots].reshape(values.shape), -np.inf, values), q.spec.margin
            )
            if done >= q.span:
                taken[open_shots] |= flips[:, None] == ACTION_PAULIS[:, None]
        elif alone or done + 1 < passes:
            flips = confident_flips(lattice, marginals(values))
        else:
            flips = _last_flips(q, left[open_shots], corrections[open_shots], marginals(values))
        if watch:
            watch(values, flips)
        corrections[open_shots] ^= flips
        memory.flips[open_shots] ^= flips
        left[open_shots] ^= lattice.syndromes(flips)
        lengths[open_shots] += np.count_nonzero(flips, axis=1)
        open_shots = open_shots[left[open_shots].any(axis=1) & flips.any(axis=1)]
    return Rollout(corrections, (left ^ syndromes * ~familiar).any(axis=1), lengths)


def _last_flips(q: QFunction, left: Bits, made: Paulis, chances: Floats) -> Paulis:
    lattice = q.lattice
    odds = q.noise.odds(q.spec.prior)
    flips = forest(lattice, left, chances)
    if q.spec.finish == "forest":
        return flips
    if made.any():  # the noise weighs the whole error, and the network speaks of what is left of it
        by_pauli = np.empty((len(chances), 4, lattice.n), chances.dtype)
        by_pauli[:, 0] = 1 - chances.sum(axis=1)
        by_pauli[:, ACTION_PAULIS] = chances
        chances = np.take_along_axis(by_pauli, made[:, None] ^ ACTION_PAULIS[:, None], axis=1)
    return made ^ likeliest(lattice, exchanged(lattice, posterior_of(lattice, made ^ flips, chances, odds), odds))


def pass_limit(q: QFunction) -> int:
    if q.spec.objective == "hindsight":
        return q.spec.passes
    return _PASSES_PER_D * q.lattice.d if q.spec.margin else q.lattice.n
