"""Let an agent flip until the syndromes are clear. Each pass batches only the shots that are still open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.agent.agent import Agent
from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis

Watcher = Callable[[Floats, Paulis], None]
"""Is shown the Q-values and the flips of each pass, for the shots that are open."""
Rule = Callable[[Floats, Bits, Paulis, int], Paulis]
"""The open shots' Q-values, defects and flips so far, and the passes to come -> their next flips."""


class Rollout(NamedTuple):
    corrections: Paulis
    fallbacks: Flags
    """The shots whose correction leaves defects."""
    lengths: Indices
    """Flips made, counting those that a later one undid."""


def play_out(
    agent: Agent, syndromes: Bits, watch: Watcher | None = None, rule: Rule | None = None, passes: int = 0
) -> Rollout:
    """By default it takes the best flips, for as many passes as the agent is allowed."""
    board, passes = agent.board, passes or agent.pass_limit
    left = syndromes.copy()
    corrections = np.zeros((len(left), board.n), np.uint8)
    lengths = np.zeros(len(left), np.int64)
    taken = np.zeros((len(left), len(board.values), board.n), bool)
    open_shots = np.flatnonzero(left.any(axis=1))
    memory = agent.blank_memory(len(left))
    for done in range(passes):
        if not len(open_shots):
            break
        if agent.span and done % agent.span == 0:
            memory.forget(open_shots)  # a network still torn between two classes now joins what is nearest
            taken[open_shots] = False
        values = agent(left[open_shots], memory, open_shots)
        if rule:
            flips = rule(values, left[open_shots], corrections[open_shots], passes - done - 1)
        else:
            # Never the same action twice, so a rollout cannot cycle. But memory is at first free to change its mind.
            untried = np.where(taken[open_shots].reshape(values.shape), -np.inf, values)
            flips = agent.best_flips(untried, memory, open_shots)
            if done >= agent.span:
                taken[open_shots] |= flips[:, None] == board.values[:, None]
        if watch:
            watch(values, flips)
        corrections[open_shots] ^= flips
        memory.flips[open_shots] ^= flips
        left[open_shots] ^= board.syndromes(flips)
        lengths[open_shots] += np.count_nonzero(flips, axis=1)
        open_shots = open_shots[left[open_shots].any(axis=1) & flips.any(axis=1)]
    return Rollout(corrections, np.asarray(left.any(axis=1)), lengths)
