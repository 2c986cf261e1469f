"""Blocks of a circuit's shots to results, for `CircuitDecoder` and for the command line alike."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import stim

from toric_dist.api.blocks import most_shots, naming_shots
from toric_dist.api.choice import Choice, pipeline_for
from toric_dist.api.leakage import leaky_decoder
from toric_dist.circuits.decode.corrections import Corrector
from toric_dist.circuits.decode.leaky import LeakyDecoder
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import plan_for
from toric_dist.circuits.inputs.flags import FlagLayout
from toric_dist.circuits.inputs.leakage.inference import MISSING
from toric_dist.circuits.inputs.measurements import Converter, as_probabilities, rounded, without_losses
from toric_dist.circuits.inputs.placed_priors import Place, PlacedPriors
from toric_dist.circuits.inputs.priors import changes_of
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.inputs.soft_readout import SoftReadout
from toric_dist.circuits.model.mechanisms import listing_of, mechanisms_of, summed
from toric_dist.circuits.model.source import error_model_of, require_unrollable
from toric_dist.circuits.model.sure_readout import fitted_with_sure_readout, with_sure_readout
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.arrays import packed_bits
from toric_dist.storage.shots.layout import Where
from toric_dist.storage.shots.packing import packed
from toric_dist.storage.shots.plausibility import FEWEST_SHOTS
from toric_dist.support.arrays import Array, Bits, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.progress import say
from toric_dist.support.schema import checked_effort
from toric_dist.support.words import as_words

_FLOATS_AT_ONCE = 1 << 21


class Decoding:
    """Any number of threads may use it at once. Every `where` names the rows of a block."""

    def __init__(self, choice: Choice, search: int, device: str, *, unchecked: bool = False) -> None:
        self.choice = choice
        self.layout = choice.layout
        self.errors: int = choice.error_model.num_errors
        self.unchecked = unchecked
        self._search = checked_effort(search)
        self._device = device
        self._placed: tuple[list[Place], PlacedPriors] | None = None
        self.pipeline = choice.pipeline(search, device)
        self.description = self.pipeline.description
        self.follows_leakage = choice.follows_leakage
        self._lacks_flags = bool(choice.learned_leakage and choice.learned_leakage.has_flags)
        if self.follows_leakage:
            self._lacks_flags &= not self.leaky.priors.reports.size
            means = "a network" if self.leaky.priors.uses_network else "inference"
            self.description += f"; {means} follows the {'loss' if choice.leakage[1].is_loss else 'leakage'}"
        elif choice.model.leakage and not choice.learned_leakage:
            say("note: the model cannot follow leakage here, since this is another device or has no gates")

    @functools.cached_property
    def converter(self) -> Converter:
        return Converter(self.choice.circuit)

    def converter_for(self, ran_without_feedback: bool) -> Converter:
        return self.converter.other_reading if ran_without_feedback else self.converter

    @functools.cached_property
    def leaky(self) -> LeakyDecoder:
        choice = self.choice
        with announcing_compilation():
            decoder = leaky_decoder(self.pipeline, choice.error_model, *choice.leakage, choice.learned_leakage)
            decoder.priors.compile()
        return decoder

    @functools.cached_property
    def flags_layout(self) -> FlagLayout:
        return FlagLayout(self.choice.circuit)

    def note_missing_flags(self) -> None:
        """Once."""
        if self._lacks_flags:
            self._lacks_flags = False
            say("note: the model was trained with leakage flags and is given none, so it decodes from the events alone")

    def shots_at_once(self, priors: Any = None, *, in_full: bool = False, has_flags: bool = False) -> int:
        is_wide = in_full or has_flags or self.follows_leakage
        return most_shots(self.choice.plan, self.errors, priors, in_full=is_wide)

    @property
    def measured_shots_at_once(self) -> int:
        return max(1, min(self.shots_at_once(), _FLOATS_AT_ONCE // self.converter.measurements.width))

    def changes(self, priors: Any, rows: slice, where: Where) -> Changes:
        plan = self.choice.plan
        return changes_of(priors, rows, where, None if plan.jumps else plan.model.stated)

    def priors_at(self, places: Sequence[Place]) -> PlacedPriors:
        """The latest is kept, since a program asks for the same places batch after batch."""
        if not isinstance(self.choice.circuit, stim.Circuit):
            raise InputError("places belong to the stim circuit, and this decoder has only its error model")
        listed, known = list(places), self._placed
        if not known or known[0] != listed:
            require_unrollable(self.choice.circuit)
            errors = summed(mechanisms_of(self.choice.error_model))
            known = self._placed = listed, PlacedPriors(self.choice.circuit, errors, listed)
        return known[1]

    def shots(self, events: Bits, priors: Any, rows: slice, where: Where) -> Shots:
        """From bit-packed events, and these `rows` of any priors."""
        return Shots(
            as_words(events), Changes.none(len(events)) if priors is None else self.changes(priors, rows, where)
        )

    def doubt(
        self, events: Bits, flags: Bits | None, *, has_own_priors: bool = False, adapts: bool = False
    ) -> str | None:
        """Why these bit-packed shots are plainly not this circuit's, or these bit-packed flags not theirs."""
        if self.unchecked:
            return None
        doubt = self.layout.doubt(events, has_own_priors=has_own_priors)
        doubt = doubt or (None if has_own_priors or adapts else self.choice.doubt_of_its_fit(events))
        return doubt or (None if flags is None else self.flags_layout.doubt_beside(flags, events))

    def doubt_of_measurements(
        self, converter: Converter, results: Array, sweep: Bits | None, flags: Bits | None
    ) -> str | None:
        if self.unchecked or (len(results) < FEWEST_SHOTS and flags is None):
            return None
        bits = packed(results if results.dtype == np.bool_ else (results > 0.5) & (results <= 1))
        return converter.doubt(bits, sweep) or self.doubt(converter(bits, sweep)[0], flags)

    def decode(self, shots: Shots, where: Where, flags: Bits | None = None) -> Solution:
        if flags is None:
            self.note_missing_flags()
        with naming_shots(where):
            if not len(shots.events):
                return Solution.blank(0, self.layout.observables, in_full=shots.in_full)
            return self.leaky(shots, flags) if self.follows_leakage or flags is not None else self.pipeline(shots)

    def corrections(self, shots: Shots, where: Where, flags: Bits | None) -> Bits:
        corrector = self._corrector
        solution = self.decode(shots, where, flags)
        with naming_shots(where):
            return corrector(shots, solution)

    def of_measurements(
        self, converter: Converter, results: Array, sweep: Bits | None, where: Where, flags: Bits | None
    ) -> Solution:
        """`results` is (shots, measurements), of bits or of probabilities; `sweep` is bit-packed.

        Each shot's own results say whether it is analog, and whether it has flags.
        """
        results, is_lost = without_losses(results)
        has_flags = is_lost.any(axis=1) | (flags is not None)
        if is_lost.size:
            flags = np.maximum(0 if flags is None else flags, is_lost * np.uint8(MISSING))
        if results.dtype.kind == "f":
            bits, misread = rounded(as_probabilities(results, where))
        else:
            bits, misread = packed_bits(results, where), np.zeros((len(results), 0))
        events = as_words(converter(bits, sweep)[0])
        # Floats that are all 0 or 1 are bits, and no promise that the readout was perfect.
        kinds = 2 * misread.any(axis=1) + has_flags
        solution = Solution.blank(len(events), self.layout.observables)
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            own_flags = flags[own] if flags is not None and kind % 2 else None
            place = functools.partial(_place_among, where, own)
            if kind < 2:
                found = self.decode(Shots.plain(events[own]), place, own_flags)
            else:
                found = self._of_analog(events[own], misread[own], place, own_flags)
            solution = solution.overruled(own, found)
        return solution

    def _of_analog(self, events: Indices, misread: Floats, where: Where, flags: Bits | None) -> Solution:
        pipeline, readout, _ = self._analog
        shots = Shots(events, readout(misread))
        with naming_shots(where):
            return self._leaky_analog(shots, flags) if self.follows_leakage or flags is not None else pipeline(shots)

    @functools.cached_property
    def _analog(self) -> tuple[Pipeline, SoftReadout, stim.DetectorErrorModel]:
        """For the model in which no result is misread, until a shot says so."""
        choice, circuit = self.choice, self.converter.circuit
        if choice.source is not choice.model.error_model:
            dem = error_model_of(with_sure_readout(circuit))
        else:
            dem = fitted_with_sure_readout(choice.error_model, circuit)
        plan = plan_for(dem, choice.plan.buffer)
        is_alike = plan.model.is_matchable == choice.plan.model.is_matchable
        scorer = choice.scorer(self._device) if is_alike else control
        return pipeline_for(plan, scorer, self._search, may_sum=choice.may_sum), SoftReadout(circuit, dem), dem

    @functools.cached_property
    def _leaky_analog(self) -> LeakyDecoder:
        pipeline, _, dem = self._analog
        return leaky_decoder(pipeline, dem, *self.choice.leakage, self.choice.learned_leakage)

    @functools.cached_property
    def _corrector(self) -> Corrector:
        require_unrollable(self.choice.error_model)
        return Corrector(listing_of(self.choice.error_model))


def _place_among(where: Where, rows: Indices, row: int) -> str:
    return where(rows[row])
