"""The toric code with perfect measurements, given as a circuit, has a near-optimal decoder of its own.

Importing this imports torch.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from toric_dist.circuits.solvers.solution import Solution
from toric_dist.storage.run_folder import bundled_for
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.words import as_words
from toric_dist.toric.decoder.baselines import DECODERS
from toric_dist.toric.decoder.case import Case
from toric_dist.toric.decoder.decoder import Decoder
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.recognition import Experiment


class CodeCapacityEngine:
    """Without search it knows no failure probabilities, and gives NaN."""

    def __init__(self, experiment: Experiment, model: str | os.PathLike[str] | None, search: int, device: str) -> None:
        d, p, noise, _ = self._experiment = experiment
        told: dict[str, Any] = {"p": p, "noise": noise} if search else {}
        self._decoder = Decoder.load(model or bundled_for(noise), d, search=search, device=device, **told)
        pair = np.zeros((1, 2 * d * d), np.uint8)
        pair[0, :2] = 1
        self._decoder.decode_details(pair)  # compiles

    def __call__(self, events: Bits) -> Solution:
        details = self._decoder.decode_details(_syndromes(self._experiment, events))
        failing = np.full(len(events), np.nan) if details.confidence is None else 1 - details.confidence
        return _result(as_words(packed(details.observables)), failing)


def code_capacity_control(experiment: Experiment, search: int) -> Callable[[Bits], Solution]:
    guess = DECODERS["bp-search"](
        Case(experiment.d, experiment.p, Noise.named(experiment.noise), search=max(1, search))
    )
    guess(np.zeros((1, len(experiment.detectors)), np.uint8))  # compiles

    def decode(events: Bits) -> Solution:
        classes = guess(_syndromes(experiment, events)).classes
        return _result(classes.astype(np.uint64)[:, None], np.full(len(events), np.nan))

    return decode


def _result(flips: Indices, failing: Floats) -> Solution:
    return Solution.blank(len(flips), 0)._replace(flips=flips, failure_probabilities=failing)


def use_one_thread() -> None:
    """For a process of our own. Batches are small: threads gain little, and lose much on a shared machine."""
    torch.set_num_threads(1)


def _syndromes(experiment: Experiment, events: Bits) -> Bits:
    return np.ascontiguousarray(unpacked(events, len(experiment.detectors))[:, experiment.detectors])
