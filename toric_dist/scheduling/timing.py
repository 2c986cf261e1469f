"""An operator's worth, summed over the times at which its faults can strike.

Faults that flip a check in different rounds need a wrong measurement between them. So the order of the gates decides
how many ways an operator has, and not only which hooks there are.
"""

import numpy as np

from toric_dist.scheduling.faults import Faults
from toric_dist.scheduling.information_sets import NONE
from toric_dist.support.arrays import Floats, Indices, Words
from toric_dist.support.compiled import inner, kernel, popcount, trailing_zeros, unsigned

_MOST_WAYS = 256
_FAINTEST = 2e-3  # of the best way


@kernel
def timed_worths(operators: Indices, faults: Faults, faintest: float = _FAINTEST) -> Floats:
    """`operators` holds rows of the `faults`. A way is a choice of times for the first few, and the checks left odd."""
    totals = np.zeros(len(operators))
    touched = faults.flipped | faults.late[:, 0]
    members, closing = np.zeros(operators.shape[1], np.int64), np.zeros(operators.shape[1], np.uint64)
    odd, worths = np.zeros((2, _MOST_WAYS), np.uint64), np.zeros((2, _MOST_WAYS))
    for number, operator in enumerate(operators):
        size = _in_order(operator, touched, members, closing)
        odd[0, 0], worths[0, 0], ways, level = 0, 1.0, 1, 1.0
        for step, fault in enumerate(members[:size]):
            now, new, count, best = step & 1, 1 - (step & 1), 0, 0.0
            level *= faults.worths[fault, 0] * (faults.late[fault, 0] == 0)
            for way in range(ways):
                for time in range(faults.worths.shape[1]):
                    checks, worth = (
                        odd[now, way] ^ faults.late[fault, time],
                        worths[now, way] * faults.worths[fault, time],
                    )
                    wrong = checks & closing[step]
                    while wrong:
                        worth *= faults.measurements[trailing_zeros(wrong)]
                        wrong &= wrong - unsigned(1)
                    best = max(best, worth)
                    if worth > faintest * best:
                        count = _add(checks & ~closing[step], worth, odd[new], worths[new], count)
            ways = count
        # With every fault in the second round, it is the way with every fault in the first once more.
        totals[number] = max(level, worths[size & 1, :ways].sum() - level)
    return totals


@inner
def _add(checks: int, worth: float, odd: Words, worths: Floats, count: int) -> int:
    for way in range(count):
        if odd[way] == checks:
            worths[way] += worth
            return count
    if count < len(odd):
        odd[count], worths[count] = checks, worth
    return min(count + 1, len(odd))


@inner
def _in_order(operator: Indices, touched: Words, members: Indices, closing: Words) -> int:
    """Each next fault shares the most checks with those before it. It closes the checks that no later one touches."""
    size, met = 0, unsigned(0)
    while size < len(operator) and operator[size] != NONE:
        members[size] = operator[size]
        size += 1
    for step in range(size):
        for other in range(step + 1, size):
            if popcount(touched[members[other]] & met) > popcount(touched[members[step]] & met):
                members[step], members[other] = members[other], members[step]
        met |= touched[members[step]]
    later = unsigned(0)
    for step in range(size - 1, -1, -1):
        closing[step] = ~later
        later |= touched[members[step]]
    return size
