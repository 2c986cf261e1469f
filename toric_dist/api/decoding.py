"""Blocks of shots to answers, for `CircuitDecoder` and for the command line alike."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from toric_dist.api.engines import Choice, decoder_for
from toric_dist.circuits.decoder import Answers, ShotDecoder
from toric_dist.circuits.errors.closure import InexplicableError
from toric_dist.circuits.errors.source import error_model_of
from toric_dist.circuits.errors.words import words_in
from toric_dist.circuits.readout.conversion import Converter, as_chances, rounded
from toric_dist.circuits.readout.sure_readout import fitted_with_sure_readout, with_sure_readout
from toric_dist.circuits.readout.symptoms import Symptoms
from toric_dist.circuits.values.confidence import any_of
from toric_dist.circuits.values.network import control
from toric_dist.circuits.windows.decoder import WindowedDecoder
from toric_dist.circuits.windows.plan import plan_for
from toric_dist.storage.shots.arrays import packed_bits
from toric_dist.storage.shots.layout import Where
from toric_dist.support.arrays import Array, Bits, Floats

_BITS_AT_ONCE = 1 << 25
_MOST_SHOTS = {True: 1 << 15, False: 1 << 10}
"""In a block: where the circuit can be matched, and where a shot takes a hundred times as long."""


class Decoding:
    """Any number of threads may use it at once. Every `where` names the rows of a block."""

    def __init__(self, choice: Choice, search: int, device: str) -> None:
        self.choice = choice
        self.engine = choice.engine(search, device)
        self.layout = choice.layout
        self._search = search
        self._device = device

    @property
    def shots_at_once(self) -> int:
        return max(1, min(_BITS_AT_ONCE // self.layout.width, _MOST_SHOTS[self.choice.plan.problem.is_matchable]))

    @functools.cached_property
    def converter(self) -> Converter:
        return Converter(self.choice.circuit)

    def of_events(self, events: Bits, where: Where) -> Answers:
        """Bit-packed."""
        if self.choice.code_capacity:
            self.layout.checked_packed(events, where)
        with _naming_shots(where):
            return self.engine(events) if len(events) else self._blank(0)

    def of_measurements(self, results: Array, sweep: Bits | None, where: Where) -> Answers:
        """`results` is (shots, measurements), of bits or of chances; `sweep` is bit-packed."""
        if results.dtype.kind != "f" or not len(results):
            return self.of_events(self.converter(packed_bits(results, where), sweep)[0], where)
        bits, misread = rounded(as_chances(results, where))
        events = self.converter(bits, sweep)[0]
        answers = self._blank(len(events))
        # Floats that are all 0 or 1 are bits, and no promise that the readout was perfect.
        is_soft = misread.any(axis=1)
        if len(hard := np.flatnonzero(~is_soft)):
            answers.flips[hard], answers.doubts[hard] = self.of_events(events[hard], lambda row: where(hard[row]))
        if len(soft := np.flatnonzero(is_soft)):
            with _naming_shots(lambda row: where(soft[row])):
                answers.flips[soft], answers.doubts[soft] = self._of_analog(events[soft], misread[soft])
        return answers

    def _of_analog(self, events: Bits, misread: Floats) -> Answers:
        decoder, symptoms = self._analog
        flips, doubts = decoder(events, symptoms.misreadings(misread))
        if len(symptoms.unchecked):
            doubts = any_of(np.vstack([doubts, misread[:, symptoms.unchecked].T]), self.layout.observables)
        return Answers(flips, doubts)

    @functools.cached_property
    def _analog(self) -> tuple[ShotDecoder | WindowedDecoder, Symptoms]:
        choice, circuit = self.choice, self.converter.circuit
        if choice.source is choice.given:
            model = error_model_of(with_sure_readout(circuit))
        else:
            model = fitted_with_sure_readout(choice.error_model, circuit)
        plan = plan_for(model, choice.plan.buffer)
        is_alike = plan.problem.is_matchable == choice.plan.problem.is_matchable
        valuer = choice.valuer(self._device) if is_alike else control
        return decoder_for(plan, valuer, self._search), Symptoms(circuit, plan.order)

    def _blank(self, shots: int) -> Answers:
        return Answers(np.zeros((shots, words_in(self.layout.observables)), np.uint64), np.zeros(shots))


@contextmanager
def _naming_shots(where: Where) -> Iterator[None]:
    try:
        yield
    except InexplicableError as error:
        raise error.at(where) from None
