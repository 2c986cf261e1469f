"""Shots counted by their gap: the decoder's odds of being right, in whole decibels.

As custom counts in sinter's files, `C17` is the correct shots at 17 dB and `E17` the wrong ones. Those are the names
that Gidney, Shutty and Jones use for magic state cultivation (arXiv 2409.17595).
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from toric_dist.support.arrays import Flags, Floats

Gaps: TypeAlias = tuple[tuple[int, int, int], ...]
"""A gap, its shots and their failures, from the narrowest gap up."""
_WIDEST = 120


def gaps_of(failure_probabilities: Floats, is_wrong: Flags) -> Gaps:
    """A shot without a probability counts as the most doubtful."""
    failing = np.nan_to_num(failure_probabilities, nan=0.5).clip(10 ** (-_WIDEST / 10), 0.5)
    gaps = (10 * np.log10(1 / failing - 1)).astype(np.int64)
    shots, failures = np.bincount(gaps), np.bincount(gaps[is_wrong], minlength=_WIDEST + 1)
    return tuple((gap, int(shots[gap]), int(failures[gap])) for gap in np.flatnonzero(shots).tolist())


def tallied(rows: Iterable[tuple[int, int, int]]) -> Gaps:
    shots, failures = Counter[int](), Counter[int]()
    for gap, count, failed in rows:
        shots[gap] += count
        failures[gap] += failed
    return tuple((gap, shots[gap], failures[gap]) for gap in sorted(shots))


def as_custom_counts(gaps: Gaps) -> Counter[str]:
    return Counter({f"C{gap}": shots - failed for gap, shots, failed in gaps}) + Counter(
        {f"E{gap}": failed for gap, _, failed in gaps}
    )


def gaps_in(counts: Mapping[str, int]) -> Gaps:
    own = {name: count for name, count in counts.items() if re.fullmatch(r"[CE]\d{1,4}", name)}
    return tallied((int(name[1:]), count, count * (name[0] == "E")) for name, count in own.items())
