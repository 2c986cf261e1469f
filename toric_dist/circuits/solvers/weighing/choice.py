"""From the values of logical cycles to each shot's likeliest class, its correction, and its failure probability.

A candidate takes at most one cycle from each site, and its odds are the product of theirs. A class's probability is
the sum over its candidates, which is built up site by site.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import either, failure_of
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.compiled import inner, int64, stage, unsigned
from toric_dist.support.words import unpacked_words, xor_by_owner

_MOST_CLASSES = 256  # followed in one shot; beyond them, the least likely is dropped
_CLASS = np.dtype(
    [
        ("change", np.uint64),
        ("probability", np.float64),
        ("best", np.float64),  # the probability of its likeliest candidate
        ("taken", np.uint64),  # that candidate's logical cycles, as bits
    ]
)


class _Choices(NamedTuple):
    changes: Indices
    failing: Floats
    taken: Flags
    """(logical cycles,)."""


def choose(proposals: Proposals, values: Floats, flips: Indices, bounds: Floats) -> Solution:
    """`values` are log odds, and `flips` the components'. `bounds` are the flip probabilities before any round."""
    shots = len(proposals.classes)
    logicals = proposals.logicals
    order = np.argsort(logicals["site"], kind="stable")
    odds = np.exp(np.clip(np.nan_to_num(values[order]), -50, 50), dtype=np.float64)
    starts = np.searchsorted(logicals["shot"], np.arange(shots + 1))
    out = _Choices(np.zeros(shots, np.uint64), np.zeros(shots), np.zeros(len(logicals), bool))
    sites, masks = logicals["site"][order], logicals["mask"][order]
    _likeliest(starts, sites, masks, odds, proposals.stands, np.zeros((2, _MOST_CLASSES), _CLASS), out)

    taken = np.zeros(len(logicals), bool)
    taken[order] = out.taken
    owners = proposals.logical_of_edges
    flipped = taken[owners]
    corrected = np.repeat(np.arange(shots), np.diff(proposals.starts))
    unseen = failure_of(proposals.margins)
    result = Solution(
        (proposals.classes ^ out.changes)[:, None],
        either(out.failing, unseen, True),
        bounds,
        corrected,
        proposals.corrections,
    )
    if bounds.size:
        rivals = _rival_flips(proposals, order, odds, flips, bounds.shape[1])
        wrong = either(rivals, np.minimum(unseen[:, None], np.minimum(bounds, 1 - bounds)), True)
        result = result._replace(flip_probabilities=abs(unpacked_words(result.totals(flips), bounds.shape[1]) - wrong))
    result = result.extended(logicals["shot"][owners[flipped]], proposals.edges[flipped])
    return result if flips.shape[1] == 1 else result._replace(flips=result.totals(flips))


def _rival_flips(proposals: Proposals, order: Indices, odds: Floats, flips: Indices, observables: int) -> Floats:
    """(shots, observables): the probability that each differs from the correction's. Sites are independent."""
    logicals = proposals.logicals
    changed = xor_by_owner(flips[proposals.edges], logicals["stop"] - logicals["start"])[order]
    _, firsts, sites = np.unique(logicals["site"][order], return_index=True, return_inverse=True)
    of_sites = np.zeros((len(firsts), observables))
    np.add.at(
        of_sites, sites, unpacked_words(changed, observables) * (odds / (1 + np.bincount(sites, odds))[sites])[:, None]
    )
    biases = np.ones((len(proposals.classes), observables))
    np.multiply.at(biases, logicals["shot"][order][firsts], 1 - 2 * of_sites)
    return (1 - biases) / 2


@stage
def _likeliest(
    starts: Indices, sites: Indices, masks: Indices, odds: Floats, stands: Flags, scratch: Array, out: _Choices
) -> None:
    classes = scratch[0]
    for shot in range(len(starts) - 1):
        classes[0].change = classes[0].taken = 0
        classes[0].probability = classes[0].best = 1
        count = int64(1)
        start = first = starts[shot]
        for logical in range(start, starts[shot + 1]):
            if logical + 1 == starts[shot + 1] or sites[logical + 1] != sites[logical]:
                count = _add_site(scratch, count, masks[first : logical + 1], odds[first : logical + 1], first - start)
                first = logical + 1
        best = 0
        for k in range(1, count):
            wins = classes[k].probability > classes[best].probability and not stands[shot]
            # Summed from the losers, since one minus the winner's probability would round small ones away.
            out.failing[shot] += classes[best if wins else k].probability
            best = k if wins else best
        if count == _MOST_CLASSES:
            out.failing[shot] = 1 - classes[best].probability
        out.changes[shot] = classes[best].change
        for logical in range(start, starts[shot + 1]):
            out.taken[logical] = classes[best].taken >> unsigned(logical - start) & unsigned(1)


@inner
def _add_site(scratch: Array, count: int, masks: Indices, odds: Floats, first_logical: int) -> int:
    """Returns the new count of classes."""
    classes, earlier = scratch[0], scratch[1, :count]
    total = 1.0
    for each in odds:
        total += each
    for k in range(count):
        classes[k].probability /= total
        classes[k].best /= total
        earlier[k] = classes[k]
    for before in earlier:
        for logical in range(len(masks)):
            slot = _slot_for(classes, count, before.change ^ masks[logical])
            count = max(count, slot + 1)
            classes[slot].probability += before.probability * odds[logical]
            if before.best * odds[logical] >= classes[slot].best:
                classes[slot].best = before.best * odds[logical]
                classes[slot].taken = before.taken | unsigned(1) << unsigned(first_logical + logical)
    return count


@inner
def _slot_for(classes: Array, count: int, change: int) -> int:
    least = 0
    for slot in range(count):
        if classes[slot].change == change:
            return slot
        least = slot if classes[slot].probability < classes[least].probability else least
    slot = count if count < _MOST_CLASSES else least
    classes[slot].change = change
    classes[slot].probability = classes[slot].best = 0
    return slot
