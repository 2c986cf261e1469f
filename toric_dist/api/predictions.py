"""What a circuit's decoder returns."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decoder import Answers
from toric_dist.circuits.errors.words import as_bytes
from toric_dist.circuits.values.confidence import confidence_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Floats


class Predictions(NamedTuple):
    observables: Bits
    """(shots, observables): the predicted flips."""
    confidence: Floats
    """(shots,): the chance that all of a shot's predictions are right."""


def predictions_of(answers: Answers, observables: int) -> Predictions:
    return Predictions(unpacked(as_bytes(answers.flips, observables), observables), confidence_of(answers.doubts))


def joined(blocks: list[Answers]) -> Answers:
    return Answers._make(np.concatenate(columns) for columns in zip(*blocks, strict=True))
