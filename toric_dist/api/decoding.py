"""Blocks of a circuit's shots to results, for `CircuitDecoder` and for the command line alike."""

import functools
from typing import Any

import numpy as np
import stim

from toric_dist.api.blocks import most_shots, naming_shots
from toric_dist.api.engines import Choice, pipeline_for
from toric_dist.api.leakage import leaky_decoder
from toric_dist.circuits.decode.corrections import Corrector
from toric_dist.circuits.decode.leaky import LeakyDecoder
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import plan_for
from toric_dist.circuits.inputs.measurements import Converter, as_probabilities, flags_layout, rounded, without_losses
from toric_dist.circuits.inputs.priors import changes_of
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.inputs.soft_readout import SoftReadout
from toric_dist.circuits.model.mechanisms import listing_of
from toric_dist.circuits.model.source import error_model_of, require_unrollable
from toric_dist.circuits.model.sure_readout import fitted_with_sure_readout, with_sure_readout
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.arrays import packed_bits
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.progress import say
from toric_dist.support.schema import checked_effort
from toric_dist.support.words import as_words

_FLOATS_AT_ONCE = 1 << 21
_CODE_CAPACITY = "the toric code's own sums, because it is that code with perfect measurements"


class Decoding:
    """Any number of threads may use it at once. Every `where` names the rows of a block."""

    def __init__(self, choice: Choice, search: int, device: str) -> None:
        self.choice = choice
        self.layout = choice.layout
        self.errors: int = choice.error_model.num_errors
        self._search = checked_effort(search)
        self._device = device
        self._code_capacity = choice.engine(search, device) if choice.code_capacity else None
        self.description = _CODE_CAPACITY if choice.code_capacity else self.pipeline.description
        self.follows_leakage = choice.follows_leakage
        self._lacks_flags = bool(choice.learned_leakage and choice.learned_leakage.has_flags)
        if self.follows_leakage:
            self._lacks_flags &= not self.leaky.priors.reports.size
            self.description += f"; {'a network' if self.leaky.priors.uses_network else 'a table'} follows the leakage"
        elif choice.model.leakage and not choice.learned_leakage:
            say("note: the model cannot follow leakage here, since this is another device or has no gates")

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        return self.choice.pipeline(self._search, self._device)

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
    def flags_layout(self) -> ShotLayout:
        return flags_layout(self.choice.circuit)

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

    def shots(self, events: Bits, priors: Any, rows: slice, where: Where) -> Shots:
        """From bit-packed events, and these `rows` of any priors."""
        return Shots(
            as_words(events), Changes.none(len(events)) if priors is None else self.changes(priors, rows, where)
        )

    def decode(self, shots: Shots, where: Where, flags: Bits | None = None, *, in_full: bool = False) -> Solution:
        if flags is None:
            self.note_missing_flags()
        with naming_shots(where):
            if not len(shots.events):
                return Solution.blank(0, self.layout.observables, in_full=in_full)
            if self.follows_leakage or flags is not None:
                return self.leaky(shots._replace(in_full=in_full), flags)
            if self._code_capacity and not in_full and not len(shots.changes.errors):
                return self._code_capacity(self.layout.checked_packed(shots.events.view(np.uint8), where))
            return self.pipeline(shots._replace(in_full=in_full))

    def corrections(self, shots: Shots, where: Where, flags: Bits | None) -> Bits:
        corrector = self._corrector
        result = self.decode(shots, where, flags, in_full=True)
        with naming_shots(where):
            return corrector(shots, result)

    def of_measurements(
        self, converter: Converter, results: Array, sweep: Bits | None, where: Where, flags: Bits | None
    ) -> Solution:
        """`results` is (shots, measurements), of bits or of probabilities; `sweep` is bit-packed."""
        results, lost = without_losses(results)
        if lost is not None:
            flags = lost if flags is None else np.maximum(flags, lost)
        if results.dtype.kind != "f" or not len(results):
            return self.decode(Shots.plain(as_words(converter(packed_bits(results, where), sweep)[0])), where, flags)
        bits, misread = rounded(as_probabilities(results, where))
        events = as_words(converter(bits, sweep)[0])
        result = Solution.blank(len(events), self.layout.observables)
        # Floats that are all 0 or 1 are bits, and no promise that the readout was perfect.
        is_soft = misread.any(axis=1)
        hard, soft = np.flatnonzero(~is_soft), np.flatnonzero(is_soft)
        hard_flags, soft_flags = (None, None) if flags is None else (flags[hard], flags[soft])
        result = result.overruled(
            hard, self.decode(Shots.plain(events[hard]), lambda row: where(hard[row]), hard_flags)
        )
        if len(soft):
            pipeline, readout, _ = self._analog
            shots = Shots(events[soft], readout(misread[soft]))
            is_leaky = self.follows_leakage or flags is not None
            with naming_shots(lambda row: where(soft[row])):
                result = result.overruled(soft, self._leaky_analog(shots, soft_flags) if is_leaky else pipeline(shots))
        return result

    @functools.cached_property
    def _analog(self) -> tuple[Pipeline, SoftReadout, stim.DetectorErrorModel]:
        """For the model in which no result is misread, until a shot says so."""
        choice, circuit = self.choice, self.converter.circuit
        if choice.source is choice.given:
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
