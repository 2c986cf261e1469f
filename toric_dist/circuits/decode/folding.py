"""An error model with its long `repeat` blocks cut short, so that each is analysed once."""

import math
from typing import NamedTuple

import stim

_BEYOND_ALL = 1 << 59


class Jump(NamedTuple):
    """A shot that reaches the short model's detector `stop` goes back to `start`, so many `times`."""

    start: int
    stop: int
    times: int
    errors: int
    """That lie between the two."""


def folded(
    model: stim.DetectorErrorModel, step: int, margin: int, overhang: int = 0
) -> tuple[stim.DetectorErrorModel, list[Jump]]:
    """A jump is about a `step` long, and the errors repeat for a `margin` on either side. Both count detectors.

    Errors from before this block reach into it as far as the `overhang`. Blocks within blocks get jumps within jumps.
    """
    short = stim.DetectorErrorModel()
    jumps = []
    copied = 0
    for index, block in enumerate(model if model.num_errors > len(model) else ()):
        if not isinstance(block, stim.DemRepeatBlock):
            continue
        body = block.body_copy()
        if block.repeat_count * _shift_of(body) <= step + 2 * margin:
            continue
        short += model[copied:index]
        copied = index + 1
        first = _shift_of(short)
        beyond = max(overhang - first, short.num_detectors - first, body.num_detectors - _shift_of(body), 0)
        body, inner = folded(body, step, margin, beyond)
        period = _shift_of(body)
        leading = math.ceil((beyond + margin) / period)
        looped = max(1, round(step / period))
        times = max(0, (block.repeat_count - leading - math.ceil(margin / period)) // looped - 1)
        kept = block.repeat_count - times * looped
        for shift in range(first, first + kept * period, period) if inner else ():
            jumps += [jump._replace(start=jump.start + shift, stop=jump.stop + shift) for jump in inner]
        if times:
            start = first + leading * period
            jumps.append(Jump(start, start + looped * period, times, looped * body.num_errors))
        short += body * kept
    return (short + model[copied:], jumps) if jumps else (model, [])


def _shift_of(model: stim.DetectorErrorModel) -> int:
    marked = model + stim.DetectorErrorModel(f"detector D{_BEYOND_ALL}")
    return int(marked.num_detectors) - _BEYOND_ALL - 1
