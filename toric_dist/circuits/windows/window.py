"""One window: its decoder, and what its decisions leave to the next."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.errors.closure import Closure
from toric_dist.circuits.errors.parts import NO_PART, SETTLED, PartModel
from toric_dist.circuits.errors.words import words_in
from toric_dist.circuits.methods import method_for
from toric_dist.circuits.values.verdicts import Verdicts
from toric_dist.circuits.windows.bits import stretches
from toric_dist.circuits.windows.plan import Plan, Span
from toric_dist.circuits.windows.slicing import Slice, renumbered
from toric_dist.support.arrays import Floats, Indices


class Commitments(NamedTuple):
    flips: Indices
    """(shots, words): the observables."""
    carries: Indices
    """(shots, words): the detectors of the next window that the committed parts flip."""
    doubts: Floats


class Window:
    """A span of the plan, ready to decode.

    Attributes:
        usual_events: (1, words), to be taken out of its events.
        heralds, erased: the heralds that bear on it, counted from its start; and the parts that they free.
    """

    def __init__(self, plan: Plan, span: Span, sliced: Slice, search: int) -> None:
        problem = plan.problem
        self.start = span.start
        self.step = span.commit - span.start
        self.length = span.stop - span.start
        self.method = method_for(problem, sliced.model, search)
        self.closure = Closure(sliced.model)
        self.usual_events = stretches(problem.usual_events, span.start, self.length)[0]
        self._originals = sliced.originals
        self._numbers = self.method.numbered(sliced.numbers)
        self._words = sliced.model.flips.shape[1]
        self._effects = _effects(sliced.model, self.step, plan.reach)[self.method.parts]

        nearby = np.flatnonzero((problem.heralds >= span.start - plan.reach) & (problem.heralds < span.stop))
        erased = self.numbered(problem.erased[nearby])
        is_relevant = (erased != NO_PART).any(axis=1)
        self.heralds = problem.heralds[nearby[is_relevant]] - span.start
        self.erased = erased[is_relevant]

    def numbered(self, parts: Indices) -> Indices:
        """Parts of the plan's problem in the method's numbers; `NO_PART` for those that lie outside."""
        return renumbered(parts, self._originals, self._numbers)

    def commitments(self, verdicts: Verdicts) -> Commitments:
        totals = verdicts.totals(self._effects)
        return Commitments(totals[:, : self._words], totals[:, self._words :], verdicts.doubts)


def _effects(model: PartModel, step: int, reach: int) -> Indices:
    """(parts, words): of each settled part, the observables and then the detectors from `step` on."""
    is_settled = model.standings == SETTLED
    parts, places = np.nonzero(is_settled[:, None] & (model.ends >= step) & (model.ends != model.detectors))
    carried = (model.ends[parts, places] - step).astype(np.uint64)
    carries = np.zeros((len(model.ends), words_in(reach)), np.uint64)
    np.bitwise_or.at(carries, (parts, carried // 64), 1 << carried % 64)
    return np.hstack([model.flips * is_settled[:, None], carries])
