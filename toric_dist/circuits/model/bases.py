"""Which detectors belong to the observables' basis, found without coordinates."""

import numpy as np

from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.support.arrays import Flags, Indices
from toric_dist.support.compiled import stage
from toric_dist.support.traversal import traverse
from toric_dist.support.words import class_of, keys_of, xor_by_owner


def split_by_basis(whole: Mechanisms, observed: Flags) -> Mechanisms:
    """Errors of one component each -> errors of at most two: in the other basis, and then in the observables'."""
    owners = whole.detector_owners
    slots = 2 * owners + observed[whole.detectors]
    sizes = np.bincount(slots, minlength=2 * len(whole.probabilities))
    flips = np.stack([np.zeros_like(whole.flips), whole.flips], axis=1).reshape(len(sizes), -1)
    present = sizes > 0
    in_order = whole.detectors[np.argsort(slots, kind="stable")]
    return Mechanisms(whole.probabilities, present.reshape(-1, 2).sum(axis=1), flips[present], sizes[present], in_order)


def observed_detectors(whole: Mechanisms, detectors: int) -> Flags:
    """(detectors,). An error that is no disjoint sum of two others lies in one basis, and ties it together."""
    sizes = whole.detector_counts.astype(np.int64)
    starts = np.cumsum(sizes) - sizes
    firsts = whole.detectors[starts].astype(np.int64)
    keys = xor_by_owner(keys_of(detectors)[whole.detectors], sizes) ^ class_of(whole.flips)
    is_sum = np.zeros(len(keys), bool)
    by_key = np.argsort(keys)
    _find_sums(keys, sizes, firsts, np.lexsort((sizes, firsts)), keys[by_key], sizes[by_key], is_sum)

    owners = whole.detector_owners
    pairs = np.stack([firsts[owners], whole.detectors], axis=1)[~is_sum[owners]]
    roots = traverse(detectors, pairs).roots
    is_logical = whole.flips.any(axis=1)
    is_local = np.bincount(owners, roots[whole.detectors] != roots[firsts[owners]], len(keys)) == 0
    observed: Flags = np.isin(roots, roots[firsts[is_logical & is_local]])
    if not is_logical.any():  # either basis may then lead
        return np.asarray(roots == np.bincount(roots[whole.detectors], minlength=1).argmax())
    is_seen = np.bincount(owners, observed[whole.detectors], len(keys)) > 0
    bases_separate = is_seen[is_logical].all()
    return observed if bases_separate else np.ones(detectors, bool)


@stage
def _find_sums(
    keys: Indices, sizes: Indices, firsts: Indices, order: Indices, known: Indices, known_sizes: Indices, out: Flags
) -> None:
    """`order` sorts by first detector, then by size. One of a sum's two terms shares its first detector."""
    group = 0
    for place, error in enumerate(order):
        if firsts[error] != firsts[order[group]]:
            group = place
        for term in order[group:place]:
            if sizes[term] == sizes[error]:
                break
            rest = keys[error] ^ keys[term]
            low, high = 0, len(known) - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if known[middle] < rest else (low, middle)
            if known[low] == rest and known_sizes[low] + sizes[term] == sizes[error]:
                out[error] = True
                break
