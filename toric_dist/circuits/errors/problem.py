"""An error model made ready for decoding."""

import copy
import functools

import numpy as np
import stim

from toric_dist.circuits.errors.closure import Closure
from toric_dist.circuits.errors.decomposition import decomposed
from toric_dist.circuits.errors.graph import Graph, graph_of
from toric_dist.circuits.errors.heralds import without_erasures
from toric_dist.circuits.errors.mechanisms import Mechanisms, from_errors, mechanisms_of, summed
from toric_dist.circuits.errors.parts import PartFinder
from toric_dist.circuits.errors.source import MAX_ERROR_DETECTORS, require_at_most, require_unrollable
from toric_dist.circuits.errors.words import as_words
from toric_dist.support.arrays import Floats, Words


class Problem:
    """An error likelier than not is taken to have struck, and its absence is then the error.

    Attributes:
        parts: the mechanisms that flip a detector, each at a chance of at most a half.
        is_matchable: whether its parts are edges that matching does well on.
        usual_events, usual_flips: (1, words), what the errors that are taken to have struck flip.
        silent: the mechanisms that flip only observables. They lower every confidence.
        heralds, erased: detectors that announce an erasure, and the parts (heralds, most parts) that each frees.
    """

    def __init__(self, model: stim.DetectorErrorModel) -> None:
        require_unrollable(model)
        self.model = model
        self.detectors: int = model.num_detectors
        self.observables: int = model.num_observables
        given = mechanisms_of(model)
        given, erasures = without_erasures(given.take(given.chances > 0), self.detectors)
        whole = summed(given)

        require_at_most(int(whole.detector_counts.max(initial=0)), MAX_ERROR_DETECTORS, "detectors in one error")

        usual = whole.take(whole.chances > 0.5)
        fired = np.bincount(usual.detectors, minlength=self.detectors) % 2
        self.usual_events = as_words(np.packbits(fired, bitorder="little")[None])
        self.usual_flips: Words = np.bitwise_xor.reduce(usual.flips, axis=0, keepdims=True)

        chances = np.minimum(given.chances, 1 - given.chances)
        is_seen = whole.detector_counts > 0
        self.silent: Mechanisms = whole._replace(chances=chances).take(~is_seen & whole.flips.any(axis=1))
        seen = given._replace(chances=chances).take(is_seen & (chances > 0))
        self.parts, self.is_matchable = decomposed(seen, self.detectors)
        self.heralds = np.array(erasures.heralds, np.int64)
        paulis = from_errors([(0, [pauli]) for pauli in erasures.paulis], given.words)
        self.erased = self.finder.parts_of_mechanisms(paulis) if erasures.paulis else np.zeros((0, 1), np.int32)

    def with_chances(self, chances: Floats) -> "Problem":
        """For the mechanisms of `parts`. Its `model` keeps the old ones."""
        changed = copy.copy(self)
        changed.parts = self.parts._replace(chances=chances)
        vars(changed).pop("graph", None)
        return changed

    @property
    def has_noise(self) -> bool:
        """That flips a detector."""
        return len(self.parts.chances) > 0

    @functools.cached_property
    def graph(self) -> Graph:
        """Only if it can be matched."""
        return graph_of(self.parts)

    @functools.cached_property
    def finder(self) -> PartFinder:
        return PartFinder(self.parts)

    @functools.cached_property
    def closure(self) -> Closure:
        return Closure(self.parts)
