"""Blocks of a circuit's shots to results, for `CircuitDecoder` and for the command line alike."""

import functools
from typing import Any

import numpy as np

from toric_dist.api.blocks import most_shots, naming_shots
from toric_dist.api.engines import Choice, pipeline_for
from toric_dist.circuits.decode.corrections import Corrector
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.decode.plan import plan_for
from toric_dist.circuits.inputs.measurements import Converter, as_probabilities, rounded
from toric_dist.circuits.inputs.priors import changes_of
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.inputs.soft_readout import SoftReadout
from toric_dist.circuits.model.mechanisms import listing_of
from toric_dist.circuits.model.source import error_model_of, require_unrollable
from toric_dist.circuits.model.sure_readout import fitted_with_sure_readout, with_sure_readout
from toric_dist.circuits.solvers.result import Result
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.arrays import packed_bits
from toric_dist.storage.shots.layout import Where
from toric_dist.support.arrays import Array, Bits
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

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        return self.choice.pipeline(self._search, self._device)

    @functools.cached_property
    def converter(self) -> Converter:
        return Converter(self.choice.circuit)

    def shots_at_once(self, priors: Any = None, *, in_full: bool = False) -> int:
        return most_shots(self.choice.plan, self.errors, priors, in_full=in_full)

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

    def decode(self, shots: Shots, where: Where, *, in_full: bool = False) -> Result:
        with naming_shots(where):
            if not len(shots.events):
                return Result.blank(0, self.layout.observables, in_full=in_full)
            if self._code_capacity and not in_full and not len(shots.changes.errors):
                return self._code_capacity(self.layout.checked_packed(shots.events.view(np.uint8), where))
            return self.pipeline(shots, in_full=in_full)

    def corrections(self, shots: Shots, where: Where) -> Bits:
        corrector = self._corrector
        result = self.decode(shots, where, in_full=True)
        with naming_shots(where):
            return corrector(shots, result)

    def of_measurements(self, results: Array, sweep: Bits | None, where: Where) -> Result:
        """`results` is (shots, measurements), of bits or of probabilities; `sweep` is bit-packed."""
        if results.dtype.kind != "f" or not len(results):
            return self.decode(Shots.plain(as_words(self.converter(packed_bits(results, where), sweep)[0])), where)
        bits, misread = rounded(as_probabilities(results, where))
        events = as_words(self.converter(bits, sweep)[0])
        result = Result.blank(len(events), self.layout.observables)
        # Floats that are all 0 or 1 are bits, and no promise that the readout was perfect.
        is_soft = misread.any(axis=1)
        hard, soft = np.flatnonzero(~is_soft), np.flatnonzero(is_soft)
        result = result.overruled(hard, self.decode(Shots.plain(events[hard]), lambda row: where(hard[row])))
        if len(soft):
            pipeline, readout = self._analog
            with naming_shots(lambda row: where(soft[row])):
                result = result.overruled(soft, pipeline(Shots(events[soft], readout(misread[soft]))))
        return result

    @functools.cached_property
    def _analog(self) -> tuple[Pipeline, SoftReadout]:
        """For the model in which no result is misread, until a shot says so."""
        choice, circuit = self.choice, self.converter.circuit
        if choice.source is choice.given:
            dem = error_model_of(with_sure_readout(circuit))
        else:
            dem = fitted_with_sure_readout(choice.error_model, circuit)
        plan = plan_for(dem, choice.plan.buffer)
        is_alike = plan.model.is_matchable == choice.plan.model.is_matchable
        valuer = choice.valuer(self._device) if is_alike else control
        return pipeline_for(plan, valuer, self._search, may_sum=choice.may_sum), SoftReadout(circuit, dem)

    @functools.cached_property
    def _corrector(self) -> Corrector:
        require_unrollable(self.choice.error_model)
        return Corrector(listing_of(self.choice.error_model))
