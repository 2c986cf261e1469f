"""An error model with its long `repeat` blocks cut short, so that each is analysed once."""

from typing import NamedTuple

import stim

_FEWEST_KEPT = 4
_BEYOND_ALL = 1 << 59


class Fold(NamedTuple):
    """In the numbers of the short model, whose errors repeat between the detectors `start` and `stop`."""

    start: int
    stop: int
    period: int
    skipped: int
    """Periods."""


def folded(model: stim.DetectorErrorModel, kept_detectors: int) -> tuple[stim.DetectorErrorModel, list[Fold]]:
    """Each block keeps about this many detectors."""
    short = stim.DetectorErrorModel()
    folds = []
    copied = 0
    for index, block in enumerate(model if model.num_errors > len(model) else ()):
        if not isinstance(block, stim.DemRepeatBlock):
            continue
        body = block.body_copy()
        period = _shift_of(body)
        kept = _FEWEST_KEPT + (kept_detectors + body.num_detectors) // max(period, 1)
        if not period or block.repeat_count <= kept:
            continue
        short += model[copied:index]
        copied = index + 1
        first = _shift_of(short)
        start = max(short.num_detectors, first + body.num_detectors)
        folds.append(Fold(start, first + kept * period, period, block.repeat_count - kept))
        short += body * kept
    return (short + model[copied:], folds) if folds else (model, [])


def _shift_of(model: stim.DetectorErrorModel) -> int:
    marked = model + stim.DetectorErrorModel(f"detector D{_BEYOND_ALL}")
    return int(marked.num_detectors) - _BEYOND_ALL - 1
