"""Whole shots in, predictions out: what is the same whichever method suits the problem."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.evidence import Causes, Evidence, evidence_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.words import as_words, class_of
from toric_dist.circuits.methods import method_for
from toric_dist.circuits.readout.misreadings import Misreadings
from toric_dist.circuits.values.confidence import either, silent_doubt
from toric_dist.circuits.values.network import Valuer
from toric_dist.circuits.values.verdicts import Verdicts
from toric_dist.support.arrays import Bits, Floats, Indices


class Answers(NamedTuple):
    flips: Indices
    """(shots, words): the observables."""
    doubts: Floats

    @property
    def classes(self) -> Indices:
        return class_of(self.flips)


class ShotDecoder:
    def __init__(self, problem: Problem, valuer: Valuer, search: int = 0) -> None:
        self.problem = problem
        self.valuer = valuer
        self.method = method_for(problem, problem.parts, search)
        self._flips = problem.parts.flips[self.method.parts]
        self._erased = self.method.numbered(problem.erased)
        self._silent_doubt = silent_doubt(problem.silent.chances, problem.observables)

    def __call__(self, events: Bits, misreadings: Misreadings | None = None) -> Answers:
        """For bit-packed shots."""
        evidence = self.evidence(events, misreadings)
        self.problem.closure.require(evidence.events)
        return self.answers(self.method(evidence, self.valuer))

    def compile(self) -> None:
        self.method.compile(self.valuer)
        self(self.problem.usual_events.view(np.uint8))

    def evidence(self, events: Bits, misreadings: Misreadings | None = None) -> Evidence:
        problem = self.problem
        words = as_words(events)
        words ^= problem.usual_events
        causes = []
        if len(problem.heralds):
            causes.append(Causes(self._erased, erasure_chances(words, problem.heralds)))
        if misreadings:
            causes.append(Causes(self.method.numbered(misreadings.parts_in(problem.finder)), misreadings.chances))
        return evidence_of(words, *causes)

    def answers(self, verdicts: Verdicts) -> Answers:
        flips = verdicts.classes[:, None] if self._flips.shape[1] == 1 else verdicts.totals(self._flips)
        doubts = either(verdicts.doubts, self._silent_doubt, self.problem.observables)
        return Answers(flips ^ self.problem.usual_flips, doubts)

    def correction(self, events: Bits) -> Indices:
        """For one shot (1, bytes): the model's parts in the best candidate of the chosen class."""
        parts, counts = np.unique(self.method(self.evidence(events), self.valuer).parts, return_counts=True)
        return np.asarray(self.method.parts[parts[counts % 2 == 1]])


def erasure_chances(events: Indices, heralds: Indices) -> Floats:
    """(shots, heralds): a half where one has fired."""
    fired = events.view(np.uint8)[:, heralds >> 3] >> (heralds & 7).astype(np.uint8) & 1
    return np.asarray(fired * np.float32(0.5))
