"""Without observables: the probability that a correction is not the very error."""

import functools

import numpy as np
from scipy.sparse import csr_array

from toric_dist.api.blocks import slices
from toric_dist.api.choice import pipeline_for
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import NEGLIGIBLE, Listing
from toric_dist.circuits.solvers.ensemble.codewords import codewords_of
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.support.arrays import Bits, Floats, Indices

_LONGEST = 8  # errors, of a codeword that is listed
_BUDGET = 200_000  # Tanner edges, from one error
_ENTRIES = 1 << 22


class VeryError:
    """Every error gets random observables, of which any two corrections all but surely differ in one.

    A search finds the likeliest few rivals. But a degenerate code has a faint one at each of its short stabilizers, and
    those add up. So the light codewords are listed once, and summed for every shot.
    """

    def __init__(self, listing: Listing, search: int) -> None:
        self._priors = listing.errors.probabilities
        self._keys = np.random.default_rng(0).integers(2**64, size=(len(self._priors), 1), dtype=np.uint64)
        keyed = listing._replace(errors=listing.errors._replace(flips=self._keys), observables=64)
        self._problem, self._search = ErrorModel(keyed, may_match=False), search
        codewords = _light_codewords(self._problem)
        starts, errors = np.cumsum([0, *map(len, codewords)]), np.concatenate([np.zeros(0, int), *codewords])
        self._codewords = csr_array((np.ones(len(errors)), errors, starts), (len(codewords), len(self._priors)))

    def __call__(self, shots: Shots, corrections: Bits, failing: Floats | None = None) -> Floats:
        """`failing` is given if the search that made the corrections has weighed their rivals itself."""
        if failing is None:
            judged = self._pipeline(shots)
            ours = Solution.blank(len(corrections), 0).extended(*np.nonzero(corrections)).totals(self._keys)
            failing = judged.failure_probabilities
            failing = np.where(ours[:, 0] == judged.flips[:, 0], failing, np.maximum(0.5, 1 - failing))
            if self._pipeline.are_exact(shots).all():
                return failing
        step = max(1, _ENTRIES // max(self._codewords.shape))
        parts = slices(len(corrections), step)
        by_codewords = np.concatenate([self._by_codewords(shots.take(own), corrections[own]) for own in parts])
        return np.asarray(np.maximum(failing, by_codewords))

    @functools.cached_property
    def _pipeline(self) -> Pipeline:
        return pipeline_for(whole(self._problem), control, self._search)

    def _by_codewords(self, shots: Shots, corrections: Bits) -> Floats:
        """As if they were independent."""
        priors = np.tile(self._priors, (len(corrections), 1))
        owners, errors, changed = shots.changes.entries
        priors[owners, errors] = changed
        priors = priors.clip(NEGLIGIBLE, 1 - NEGLIGIBLE)
        log_odds = self._codewords @ (np.log(priors / (1 - priors)) * (1 - 2.0 * corrections)).T
        return np.asarray(-np.expm1(-np.logaddexp(0, log_odds).sum(axis=0)))


def _light_codewords(problem: ErrorModel) -> list[Indices]:
    """All up to the length at which they become too many or too slow to find, and some of that length."""
    model, seen = problem.components, np.flatnonzero(problem.mechanisms >= 0)
    if not len(seen):
        return []
    errors = np.zeros(len(model.ends), np.int64)
    errors[model.components[problem.mechanisms[seen], 0]] = seen
    found: dict[frozenset[int], Indices] = {}
    graph = hypergraph_of(model)
    for length in range(2, _LONGEST + 1):
        steps = list(codewords_of(graph, length, _BUDGET))
        found |= {frozenset(own.tolist()): errors[own] for step in steps for own in step.codewords}
        if not all(step.is_complete for step in steps):
            break
    return list(found.values())
