"""Discarding shots: by detectors that must not fire, and by the decoder's confidence."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toric_dist.evaluation.results import Result, label
from toric_dist.support.columns import aligned
from toric_dist.support.errors import InputError
from toric_dist.support.intervals import wilson
from toric_dist.support.schema import number
from toric_dist.support.text import read_text

_LIST = re.compile(r"[\s,;\[\]]*(D?\d+(\Z|[\s,;\[\]]+))*", re.IGNORECASE)
_LONGEST_FILE = 1 << 24
_SHOWN = (0, 0.001, 0.01, 0.1, 0.4)  # shares of the decoded shots that are discarded, at least


def detectors_in(given: str | os.PathLike[str] | Iterable[int]) -> tuple[int, ...]:
    """Numbers; a text such as `0,1,D7`; or a file of such text."""
    if isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        if not isinstance(given, str) or not _LIST.fullmatch(text):
            text = re.sub("#.*", "", read_text(Path(given).expanduser(), _LONGEST_FILE, "a list of detectors"))
        if not _LIST.fullmatch(text):
            raise InputError(f"{given} is not a list of detectors' numbers, such as 0 1 7")
        given = list(map(int, re.findall(r"\d+", text)))
    numbers = np.ravel(list(given) if isinstance(given, Iterable) else given)
    if numbers.dtype == bool:
        raise InputError("postselect takes the detectors' numbers, and not a mask; use numpy.flatnonzero")
    if not len(numbers):
        raise InputError("postselect names no detector")
    return tuple(sorted({number("a detector", own, 0, 2**31, whole=True) for own in numbers.tolist()}))


class Cut(NamedTuple):
    """What is left when the shots below a gap are discarded."""

    gap: int
    discarded: float
    """A share of the decoded shots."""
    shots: int
    failures: int


def cuts_of(result: Result) -> list[Cut]:
    gaps, shots, failures = np.array(result.gaps).T
    kept, failing = (np.cumsum(own[::-1])[::-1] for own in (shots, failures))
    return list(map(Cut, gaps.tolist(), (1 - kept / kept[0]).tolist(), kept.tolist(), failing.tolist()))


def cuts_table(results: Sequence[Result]) -> str:
    """A few points of each curve."""
    rows = [("decoder", "noise", "least gap", "also discarded", "shots", "failures", "rate", "95% interval")]
    for result in (result for result in results if result.gaps):
        cuts = cuts_of(result)
        shown = (next((cut for cut in cuts if cut.discarded >= share), cuts[-1]) for share in _SHOWN)
        for gap, discarded, shots, failures in dict.fromkeys(shown):
            counts = (f"{gap} dB", f"{discarded:.2%}", f"{shots:,}", f"{failures:,}", f"{failures / shots:.3g}")
            rows.append((label(result), result.noise, *counts, "{:.3g} to {:.3g}".format(*wilson(failures, shots))))
    return aligned(rows)
