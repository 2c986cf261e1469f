"""Whether recorded flips belong to recorded events. A decoder that has learned nothing yet can tell."""

import numpy as np

from toric_dist.circuits.decoder import ShotDecoder
from toric_dist.circuits.errors.plausibility import chance_of, expected_firing, rate_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.words import as_bytes
from toric_dist.circuits.values.network import control
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Floats

_MOST_SHOTS = 4000
_MOST_BITS = 1 << 21
_SIGNIFICANT = 4.0  # standard errors


def doubt_of_flips(events: Bits, flips: Bits, problem: Problem) -> str | None:
    """Both are bit-packed. An observable should be flipped more often where it is predicted to be."""
    chosen = slice(None, None, 1 + len(events) // min(_MOST_SHOTS, max(200, _MOST_BITS // problem.detectors)))
    answers = ShotDecoder(_as_noisy_as(events[chosen], problem), control)(events[chosen])
    predicted = unpacked(as_bytes(answers.flips, problem.observables), problem.observables) == 1
    recorded = unpacked(flips[chosen], problem.observables)
    for observable in range(problem.observables):
        if doubt := _doubt(predicted[:, observable], recorded[:, observable], answers.doubts):
            return f"the flips of observable {observable} {doubt}"
    return None


def _doubt(predicted: Bits, recorded: Bits, doubts: Floats) -> str | None:
    ones = int(predicted.sum())
    agreeing = float((predicted == recorded).mean())
    if doubts.mean() < 0.1 and agreeing < 0.25 and len(predicted) >= 30:
        return _INVERTED.format(agreeing)
    if ones in (0, len(predicted)):
        return None
    slope = recorded[predicted].mean() - recorded[~predicted].mean()
    expected = 1 - doubts[predicted].mean() - doubts[~predicted].mean()
    error = 0.5 * np.sqrt(1 / ones + 1 / (len(predicted) - ones))
    if slope < -_SIGNIFICANT * error:
        return _INVERTED.format(agreeing)
    if slope < min(3 * error, 0.3 * expected, 0.8 * expected - _SIGNIFICANT * error):
        return _UNRELATED
    return None


_INVERTED = (
    "are inverted: they agree with the events in only {:.0%} of shots. Give 1 where it was flipped, as stim does"
)
_UNRELATED = "are unrelated to the events; are they those of other shots, or in another order?"


def _as_noisy_as(events: Bits, problem: Problem) -> Problem:
    """A circuit that understates its noise would make the decoder expect too much."""
    firing = unpacked(events ^ as_bytes(problem.usual_events, problem.detectors), problem.detectors).mean(axis=0)
    stated = rate_of(expected_firing(problem.parts)).sum()
    scale = max(1, rate_of(firing).sum() / stated) if stated else 1
    return problem.with_chances(chance_of(scale * rate_of(problem.parts.chances)))
