"""An agent's rollout on the toric code."""

import numpy as np

from toric_dist.agent.agent import PASSES_PER_D
from toric_dist.agent.rollout import Rollout, Watcher, play_out
from toric_dist.support.arrays import Bits, Floats, Paulis
from toric_dist.toric.classical.exchange import exchanged, likeliest, posterior_of
from toric_dist.toric.classical.forest import forest
from toric_dist.toric.lattice.geometry import ACTION_PAULIS
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.policy import confident_flips, marginals


def roll_out(q: QFunction, syndromes: Bits, watch: Watcher | None = None, *, alone: bool = False) -> Rollout:
    """A `hindsight` network leaves its last pass to the forest, unless it is to play `alone`."""

    def in_hindsight(values: Floats, left: Bits, made: Paulis, to_come: int) -> Paulis:
        chances = marginals(values)
        return confident_flips(q.board, chances) if alone or to_come else _last_flips(q, left, made, chances)

    # A network has never seen the defects that its noise cannot cause, so they are left to the fallback.
    familiar = np.repeat([q.noise.x < 1, q.noise.z < 1], q.lattice.n // 2)
    if q.spec.objective == "hindsight":
        passes = PASSES_PER_D * q.lattice.d if alone else q.spec.passes
        played = play_out(q, syndromes * familiar, watch, in_hindsight, passes)
    else:
        played = play_out(q, syndromes * familiar, watch)
    return played._replace(fallbacks=played.fallbacks | syndromes[:, ~familiar].any(axis=1))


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
