"""One window: what its solver is told, and what its decisions leave to the next."""

import functools

import numpy as np

from toric_dist.circuits.decode.merging import Merging, merge, merging_of
from toric_dist.circuits.decode.naming import Naming, name_errors, naming_of
from toric_dist.circuits.decode.plan import Plan, Span
from toric_dist.circuits.decode.slicing import Slice
from toric_dist.circuits.inputs.heralds import with_heralds
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.closure import Closure
from toric_dist.circuits.model.components import SETTLED, ComponentModel, without_unused_components
from toric_dist.circuits.model.error_model import NEARLY_HALF
from toric_dist.circuits.model.mechanisms import NEGLIGIBLE, as_integers
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.circuits.solvers.weighing.confidence import in_series
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Floats, Indices, Words, places_of, ranges
from toric_dist.support.linear import Subspace
from toric_dist.support.words import as_words, bits_at, ones_in, stretches, unpacked_words, word_of, words_in

_MOST_PARITY_BITS = 10


class Window:
    """A span of the plan, ready to decode. It *owns* the errors whose anchors lie before the span's `commit`.

    Attributes:
        errors: those of the plan's model from the first that bears on it to the last.
        heralds: those that bear on it, with their detectors counted from its start.
    """

    def __init__(self, plan: Plan, span: Span, sliced: Slice, solver: Solver) -> None:
        self._model = model = plan.model
        self._sliced = sliced
        self.span = span
        self.step, self.length = span.commit - span.start, span.stop - span.start
        self.solver = solver
        nearby = np.flatnonzero((model.anchors >= span.start - plan.reach) & (model.anchors < span.stop))
        self.errors = range(nearby[0], nearby[-1] + 1) if len(nearby) else range(0)
        owned = nearby[self._owns(nearby)]
        self._struck = owned[model.errors.probabilities[owned] > 0.5]
        self._silent = owned[(model.errors.detector_counts[owned] == 0) & model.errors.flips[owned].any(axis=1)]
        self._reference = stretches(model.reference_events, span.start, self.length)[0]
        self._effects = _effects(sliced.model, self.step, plan.reach)

        is_near = (model.heralds.detectors >= span.start - plan.reach) & (model.heralds.detectors < span.stop)
        self.heralds = model.heralds.take(is_near)._replace(detectors=model.heralds.detectors[is_near] - span.start)
        self._herald_priors = self.heralds.priors_in(model.stated) if is_near.any() else np.zeros((0, 4))
        self._not_heralds = ~word_of(self.heralds.detectors[self.heralds.detectors >= 0], self.length)
        self.closure = Closure(sliced.model, self.heralds.detectors)

    def decode(self, given: Shots, position: int) -> tuple[Solution, Indices]:
        """What it commits, with the model's errors as the correction if `in_full`; and the artificial defects.

        The events are its own, and begin at a shot's detector `position`.
        """
        changes = given.changes
        shots, known = self.prepared(given)
        self.closure.require(shots.events, position)
        if self._possible:
            self._possible.require(shots.events * (changes.starts == changes.stops)[:, None], position)
        solved = self.solver.solve(shots)
        result, defects = self.committed(solved)
        if given.in_full:
            result = result.extended(*name_errors(self._naming, changes, solved))
        return result if known is None else in_series(result, known, self._model.has_two_classes), defects

    def with_heralds(self, changes: Changes, events: Indices, first: int) -> Changes:
        """Its start is the detector `first` of these `events`, which go back far enough for its heralds."""
        if not len(self.heralds.detectors):
            return changes
        return with_heralds(changes, self.heralds, self._herald_priors, bits_at(events, self.heralds.detectors + first))

    def prepared(self, given: Shots) -> tuple[Shots, Solution | None]:
        """The solver's shots; and what the errors decide that it never sees, if there are any."""
        events, changes, in_full, _ = given
        events = events & self._not_heralds ^ self._reference
        merged, others = merge(self._merging, changes) if len(changes.errors) else (changes, np.zeros((0, 2), int))
        shots = given._replace(events=events, changes=merged)
        if not (len(others) or len(self._struck) or len(self._silent)):
            return shots, None
        table = self._model.errors
        owners, errors, priors = others[:, 0], changes.errors[others[:, 1]], changes.priors[others[:, 1]]
        crosses = (priors > 0.5) != (table.probabilities[errors] > 0.5)
        self._toggle(events, owners[crosses], errors[crosses])
        crosses &= self._owns(errors)
        known = Solution.blank(len(events), self._model.observables).extended(owners[crosses], errors[crosses])
        known = known._replace(flips=known.totals(table.flips) ^ np.bitwise_xor.reduce(table.flips[self._struck]))
        is_silent = np.isin(errors, self._silent)
        known = self._with_silent(known, owners[is_silent], errors[is_silent], priors[is_silent], in_full)
        if not in_full:
            return shots, known._replace(owners=owners[:0], correction=errors[:0])
        every_shot = np.repeat(np.arange(len(events)), len(self._struck))
        return shots, known.extended(every_shot, np.tile(self._struck, len(events)))

    def committed(self, solved: Solution) -> tuple[Solution, Indices]:
        """Without its correction."""
        result = solved._replace(owners=solved.owners[:0], correction=solved.correction[:0])
        if self.step == self.length:
            return result, solved.flips[:, :0]
        flips, defects = np.hsplit(solved.totals(self._effects), [solved.flips.shape[1]])
        left = unpacked_words(flips ^ solved.flips, solved.flip_probabilities.shape[1])
        return result._replace(flips=flips, flip_probabilities=abs(left - solved.flip_probabilities)), defects

    def _owns(self, errors: Indices) -> Indices:
        anchors = self._model.anchors[errors]
        return np.asarray((anchors >= self.span.start) & (anchors < self.span.commit))

    def _toggle(self, events: Words, owners: Indices, errors: Indices) -> None:
        table = self._model.errors
        counts = table.detector_counts[errors]
        detectors = table.detectors[ranges(table.detector_starts[errors], counts)] - self.span.start
        is_inside = (detectors >= 0) & (detectors < self.length)
        places = np.repeat(owners, counts)[is_inside], detectors[is_inside] >> 6
        np.bitwise_xor.at(events, places, np.uint64(1) << (detectors[is_inside] & 63).astype(np.uint64))

    def _with_silent(
        self, known: Solution, owners: Indices, errors: Indices, priors: Floats, in_full: bool
    ) -> Solution:
        """Errors that flip only observables make the flips less sure. These of them have changed.

        They cancel if every parity of observables is left as it was. So the chance that they do not is the mean, over
        all parities, of twice the chance that this one is changed.
        """
        table, observables = self._model.errors, self._model.observables

        def odd_ones(parities: Words) -> tuple[Floats, Indices]:
            """A row for the stated priors, and one for each shot that changes them; and each shot's row."""

            def logs(own: Indices, probabilities: Floats) -> Floats:
                lesser = np.minimum(np.minimum(probabilities, 1 - probabilities), NEARLY_HALF)
                return np.asarray(np.log1p(-2 * lesser)[:, None] * (ones_in(table.flips[own, None] & parities) % 2))

            changed, rows = np.unique(owners, return_inverse=True)
            total = np.tile(logs(self._silent, table.probabilities[self._silent]).sum(axis=0), (1 + len(changed), 1))
            np.add.at(total, 1 + rows, logs(errors, priors) - logs(errors, table.probabilities[errors]))
            return np.asarray(-np.expm1(np.minimum(total, 0)) / 2), places_of(np.arange(len(known.flips)), changed) + 1

        chances, rows = odd_ones(self._parities)
        known = known._replace(failure_probabilities=2 * chances.mean(axis=1)[rows])
        if not (in_full and observables):
            return known
        chances, rows = odd_ones(as_words(packed(np.eye(observables, dtype=np.uint8))))
        return known._replace(flip_probabilities=abs(unpacked_words(known.flips, observables) - chances[rows]))

    @functools.cached_property
    def _parities(self) -> Words:
        """Sets of observables: all that the silent errors tell apart, or a random sample if those are too many."""
        span, words = Subspace(), self._model.errors.words
        for flips in as_integers(self._model.errors.flips[self._silent]):
            span.add(flips)
        if len(span) > _MOST_PARITY_BITS:
            return np.random.default_rng(0).integers(2**64, size=(1 << _MOST_PARITY_BITS, words), dtype=np.uint64)
        parities = np.zeros((1, words), np.uint64)
        for length in span.pivots:
            parities = np.vstack([parities, parities ^ word_of(np.array([length - 1]), 64 * words)])
        return parities

    @functools.cached_property
    def _merging(self) -> Merging:
        own = slice(self.errors.start, self.errors.stop)
        mechanisms = self._sliced.mechanisms.renumbered(self._model.mechanisms[own])
        return merging_of(
            own.start, self._model.errors.probabilities[own], mechanisms, self._sliced.model.probabilities
        )

    @functools.cached_property
    def _naming(self) -> Naming:
        return naming_of(self._model, self.errors, self._sliced)

    @functools.cached_property
    def _possible(self) -> Closure | None:
        """The parities that hold as long as no shot raises an error whose prior is zero."""
        if self._model.stated.all() or len(self.heralds.detectors):
            return None
        model = self._sliced.model
        kept = abs(model.probabilities / NEGLIGIBLE - 1) > 1e-6
        possible = model._replace(probabilities=model.probabilities[kept], components=model.components[kept])
        return Closure(without_unused_components(possible)[0], self.heralds.detectors)


def _effects(model: ComponentModel, step: int, reach: int) -> Indices:
    """(components, words): of each that is committed, the observables and then the detectors from `step` on."""
    is_committed = ((model.standings == SETTLED) & (model.bases[model.ends[:, 0]] > 0))[:, None]
    components, places = np.nonzero(is_committed & (model.ends >= step) & (model.ends != model.detectors))
    beyond = (model.ends[components, places] - step).astype(np.uint64)
    defects = np.zeros((len(model.ends), words_in(reach) * (step < model.detectors)), np.uint64)
    np.bitwise_or.at(defects, (components, beyond // 64), 1 << beyond % 64)
    return np.hstack([model.flips * is_committed, defects])
