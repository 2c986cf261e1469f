"""Decoding that follows a device as it drifts. Shots then depend on those before them."""

import functools
import threading
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from toric_dist.api.blocks import slices
from toric_dist.api.decoding import Decoding
from toric_dist.api.stream import Stream
from toric_dist.circuits.device.diagnosis.adaptation import Adaptation
from toric_dist.circuits.device.diagnosis.findings import DeviceChange
from toric_dist.circuits.device.diagnosis.history import When
from toric_dist.circuits.device.diagnosis.stretches import stretches_of
from toric_dist.circuits.device.diagnosis.tracker import BLOCK
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.fitted_circuit import unmarked
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.solvers.solution import Solution, in_sequence
from toric_dist.storage.shots.layout import counting_from
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say
from toric_dist.support.words import as_bytes, as_words


class AdaptiveDecoding:
    """What one decoder has learned of its device, from all of its adaptive streams or from a file."""

    def __init__(self, decoding: Decoding, *, with_confidence: bool = True) -> None:
        choice, plan = decoding.choice, decoding.choice.plan
        if not isinstance(circuit := choice.noisy_circuit, stim.Circuit):
            raise InputError("to adapt, the decoder needs its noise gate by gate: give a stim circuit, or one from fit")
        if decoding.follows_leakage:
            raise InputError("a decoder that follows leakage or loss cannot also adapt")
        self.decoding, self.stretches = decoding, stretches_of(unmarked(circuit))
        self.is_long = bool(self.stretches.repeats)
        self.step = 1 if self.is_long else BLOCK  # shots
        errors = plan.model.listing.errors if self.is_long else mechanisms_of(choice.error_model)
        self.adaptation = Adaptation(self.stretches, summed(errors))
        self.shots = 0
        self._with_confidence = with_confidence
        self.lock = threading.RLock()

    def decode(self, events: Bits, first: int = 0) -> Solution:
        """Bit-packed shots, in order. `first` numbers them in an error."""
        with self.lock:
            decode = self._streamed if self.is_long else self._learned_from
            return in_sequence([decode(events[own], first + own.start) for own in slices(len(events), self.step)])

    def report(self, *, is_last: bool = False) -> None:
        for change in self.adaptation.news(even_unripe=is_last):
            say(str(change))

    def _learned_from(self, events: Bits, first: int) -> Solution:
        """The fit needs no labels, so it may see these shots before they are decoded."""
        self.adaptation.add(events, lambda row: When(self.shots + row))
        self.shots += len(events)
        self.report()
        shots = Shots(as_words(events), self.adaptation.priors_for(len(events)), with_confidence=self._with_confidence)
        parts = slices(len(events), self.decoding.shots_at_once(in_full=True))
        return in_sequence([self.decoding.decode(shots.take(own), counting_from(first + own.start)) for own in parts])

    def _streamed(self, events: Bits, _: int) -> Solution:
        stream = AdaptiveStream(self, 1)
        stream.push(unpacked(events, self.decoding.layout.width))
        return stream._solution()


class AdaptiveStream(Stream):
    """What `CircuitDecoder.stream` returns with `adapt=True`.

    Short shots are taken to have run one after another. Long ones run in step, and are followed as their rounds come.
    """

    _adapts = True

    def __init__(self, adaptive: AdaptiveDecoding, shots: int) -> None:
        super().__init__(adaptive.decoding, shots)
        self._adaptive = adaptive
        self._first_shot, self._stretches_done = adaptive.shots, 0
        self._unlearned: Bits = np.zeros((shots, 0), np.uint8)
        if adaptive.is_long:
            adaptive.shots += shots
            self._standing = adaptive.adaptation.priors_for(shots)
        else:
            self._windows = self._passage = None

    @property
    def changes(self) -> list[DeviceChange]:
        """All that the decoder has seen of its device. Each is also printed, once it is clear."""
        with self._adaptive.lock:
            return self._adaptive.adaptation.changes

    def push(self, events: ArrayLike, priors: Any = None, leaked: ArrayLike | None = None) -> None:
        if priors is not None or leaked is not None:
            raise InputError("a stream that adapts finds its own priors, so it takes no priors and no flags")
        if not self._adaptive.is_long:
            super().push(events)
            return
        bits, stretches = self._checked(events), self._adaptive.stretches
        for own in slices(bits.shape[1], max(BLOCK * stretches.length // self._shots, self._decoding.layout.examined)):
            early = max(0, stretches.first - self._received)
            super().push(bits[:, own])
            self._learn(bits[:, own][:, early:])

    def _learn(self, bits: Bits) -> None:
        adaptive, stretches, done = self._adaptive, self._adaptive.stretches, self._stretches_done
        held = np.hstack([self._unlearned, bits])
        count = min(held.shape[1] // stretches.length, stretches.per_shot - done)
        whole, self._unlearned = np.hsplit(held, [count * stretches.length])
        if count:
            samples = whole.reshape(self._shots, count, -1).swapaxes(0, 1).reshape(-1, stretches.length)
            with adaptive.lock:
                adaptive.adaptation.add(packed(samples), functools.partial(self._when, done))
                adaptive.report()
                self._standing, self._stretches_done = adaptive.adaptation.priors_for(self._shots), done + count

    def _when(self, done: int, row: int) -> When:
        return When(self._first_shot, self._adaptive.stretches.round_of(done + row // self._shots))

    def _whole(self, shots: Shots, flags: Bits | None) -> Solution:
        if self._standing:
            return super()._whole(shots._replace(changes=self._standing), flags)
        return self._adaptive.decode(as_bytes(shots.events, self._decoding.layout.width))
