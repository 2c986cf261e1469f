"""What the decoders for circuits and for matrices return."""

from typing import NamedTuple

from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.confidence import confidence_of
from toric_dist.support.arrays import Bits, Floats
from toric_dist.support.words import unpacked_words


class Predictions(NamedTuple):
    observables: Bits
    """(shots, observables): the predicted flips."""
    confidence: Floats
    """(shots,): the probability that all of a shot's predictions are right."""


class Corrections(NamedTuple):
    corrections: Bits
    """(shots, errors)."""
    confidence: Floats
    """(shots,): the probability that a correction is of the right class; without observables, that it is the error."""


def predictions_of(result: Solution, observables: int) -> Predictions:
    return Predictions(unpacked_words(result.flips, observables), confidence_of(result.failure_probabilities))
