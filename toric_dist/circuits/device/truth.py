"""Whether recorded flips belong to recorded events. A decoder that has learned nothing yet can tell."""

import numpy as np

from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.decode.selection import select
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.rates import expected_firing, probability_of, rate_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.words import as_bytes, as_words, unpacked_words

_MOST_SHOTS = 4000
_MOST_BITS = 1 << 21
_SIGNIFICANT = 4.0  # standard errors


def doubt_of_flips(events: Bits, flips: Bits, problem: ErrorModel) -> str | None:
    """Both are bit-packed. An observable should be flipped more often where it is predicted to be."""
    chosen = slice(None, None, 1 + len(events) // min(_MOST_SHOTS, max(200, _MOST_BITS // problem.detectors)))
    plan = whole(_as_noisy_as(events[chosen], problem))
    result = Pipeline(plan, select(plan))(Shots.plain(as_words(events[chosen])))
    predicted = unpacked_words(result.flips, problem.observables) == 1
    recorded = unpacked(flips[chosen], problem.observables)
    for observable in range(problem.observables):
        if doubt := _doubt(predicted[:, observable], recorded[:, observable], result.failure_probabilities):
            return f"the flips of observable {observable} {doubt}"
    return None


def _doubt(predicted: Bits, recorded: Bits, failing: Floats) -> str | None:
    ones = int(predicted.sum())
    agreeing = float((predicted == recorded).mean())
    if failing.mean() < 0.1 and agreeing < 0.25 and len(predicted) >= 30:
        return _INVERTED.format(agreeing)
    if ones in (0, len(predicted)):
        return None
    slope = recorded[predicted].mean() - recorded[~predicted].mean()
    expected = 1 - failing[predicted].mean() - failing[~predicted].mean()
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


def _as_noisy_as(events: Bits, problem: ErrorModel) -> ErrorModel:
    """A circuit that understates its noise would make the decoder expect too much."""
    firing = unpacked(events ^ as_bytes(problem.reference_events, problem.detectors), problem.detectors).mean(axis=0)
    stated = rate_of(expected_firing(problem.components)).sum()
    scale = max(1, rate_of(firing).sum() / stated) if stated else 1
    return problem.with_probabilities(probability_of(scale * rate_of(problem.components.probabilities)))
