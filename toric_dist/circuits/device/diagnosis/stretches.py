"""The samples of a fit: whole shots, or else stretches of a long shot's loop, which are all alike."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.moments import MAX_DETECTORS
from toric_dist.circuits.model.channels import Script
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.errors import InputError

_LONG = 200  # turns of a loop
_MARGIN = 3  # turns, at either end of a loop, that its start and end may reach into
_TURNS = 8  # of a stretch
_CUT = "cut short"  # the tag of that loop


class Stretches(NamedTuple):
    circuit: stim.Circuit
    """With its loop cut down to one stretch and the margins."""
    first: int
    length: int
    """Of a sample's detectors, in that circuit."""
    per_shot: int = 1
    """Samples."""
    repeats: int = 0
    """Of the loop, before it was cut; 0 if none was."""

    def cut(self, events: Bits) -> Bits:
        """Bit-packed shots -> their bit-packed samples, in order."""
        if not self.repeats:
            return events
        bits = unpacked(events, self.first + self.per_shot * self.length)[:, self.first :]
        return packed(bits.reshape(-1, self.length))

    def cut_simulated(self, events: Bits) -> Bits:
        """The same for shots of `self.circuit`, which hold one sample each."""
        return self._replace(per_shot=1).cut(events)

    def simulated(self, circuit: stim.Circuit, count: int) -> Bits:
        """Samples, from `self.circuit` with other noise."""
        return self.cut_simulated(circuit.compile_detector_sampler(seed=0).sample(count, bit_packed=True))

    def shifts_for(self, detectors: Indices) -> Indices:
        """What takes an error that begins at each of a shot's detectors to its like in the middle of a sample."""
        if not self.repeats:
            return np.zeros_like(detectors)
        period = self.length // _TURNS
        return np.asarray((detectors - self.first) % period + (_TURNS // 2 - 1) * period - detectors)

    def round_of(self, stretch: int) -> int | None:
        """The turns of the loop before it."""
        return _MARGIN + stretch * _TURNS if self.repeats else None

    def uncut(self, script: Script) -> Script:
        """From that of `self.circuit`."""
        return [item._replace(tag="", targets=f"{self.repeats} {{") if item.tag == _CUT else item for item in script]


def stretches_of(circuit: stim.Circuit) -> Stretches:
    for place, block in enumerate(circuit):
        if not isinstance(block, stim.CircuitRepeatBlock):
            continue
        body, turns = block.body_copy(), _TURNS + 2 * _MARGIN
        is_long = block.repeat_count > (_LONG if circuit.num_detectors <= MAX_DETECTORS else turns)
        is_most = 2 * block.repeat_count * body.num_detectors >= circuit.num_detectors
        if is_long and is_most and not any(isinstance(item, stim.CircuitRepeatBlock) for item in body):
            short, period = circuit[:place], body.num_detectors
            first = short.num_detectors + _MARGIN * period
            short.append(stim.CircuitRepeatBlock(turns, body, tag=_CUT))
            count = (block.repeat_count - 2 * _MARGIN) // _TURNS
            return _checked(Stretches(short + circuit[place + 1 :], first, _TURNS * period, count, block.repeat_count))
    return _checked(Stretches(circuit, 0, circuit.num_detectors))


def _checked(stretches: Stretches) -> Stretches:
    if (detectors := stretches.circuit.num_detectors) > MAX_DETECTORS:
        raise InputError(f"the circuit has {detectors:,} detectors to fit; the limit is {MAX_DETECTORS:,}")
    return stretches
