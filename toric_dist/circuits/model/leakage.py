"""How often a device's qubits leak or are lost, for how long, and what follows from that before any shot is seen."""

import functools
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.places import NONE, Places, places_in
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import stage
from toric_dist.support.schema import number

FILE = Path(__file__).parents[2] / "fitted" / "inference.toml"
_RARE = 1e-6


class Inference(NamedTuple):
    """fits/inference.py fits these to generated codes."""

    temper: float
    """The weight of a symptom's evidence for being scrambled. Those of one qubit overlap, and would count it twice."""
    doubt: float
    """Of flags of which nothing is known: the odds of a lost result, over those of leaking at one gate."""


@functools.cache
def fitted_inference() -> Inference:
    return Inference(**tomllib.loads(FILE.read_text()))


class Leakage(NamedTuple):
    """The defaults serve a device of which nothing is known but its flags."""

    leak: tuple[float, ...] = (0.001,)
    """For each qubit, at each of its two-qubit gates. A qubit beyond the last has the median."""
    relax: float = 0.25
    """At the end of each epoch. A reset always brings a qubit back."""
    flagged: float = 0.9
    """The share of leaked measurements that are flagged."""
    false_flag: float = 0.001
    is_stated: bool = False
    """Then the circuit's own instructions take the place of `leak` and `relax`."""
    is_loss: bool = False
    unread: float = 1.0
    """The share of the false flags whose result is lost all the same."""

    @classmethod
    def stated_in(cls, places: Places) -> "Leakage":
        missed = places.places["missed"][places.places["measurement"] != NONE]
        if places.is_loss:  # a camera seldom mistakes an empty trap
            return cls(flagged=0.99, false_flag=1e-4, is_stated=True, is_loss=True, unread=0)
        if not places.reports.size:
            return cls(is_stated=True)
        return cls(flagged=1 - float(missed.mean()), false_flag=0, is_stated=True)

    @classmethod
    def checked(cls, stored: dict[str, Any]) -> "Leakage":
        leak = tuple(number("leak", each, 0, 1) for each in stored["leak"]) or cls().leak
        relax, flagged, false_flag = (number(name, stored[name], 0, 1) for name in cls._fields[1:4])
        return cls(
            leak,
            relax,
            flagged,
            false_flag,
            bool(stored["is_stated"]),
            bool(stored.get("is_loss")),
            number("unread", stored.get("unread", 0), 0, 1),
        )

    @property
    def readings(self) -> list["Leakage"]:
        """Where nothing is known, a flag may stand for leakage, for loss, or most likely for a lost result alone.

        Only the ratio of the rates counts. They are so low that nothing is read into events far from any flag.
        """
        if self != Leakage():
            return [self]
        rare = self._replace(leak=(_RARE,), false_flag=_RARE * fitted_inference().doubt)
        return [rare, rare._replace(relax=0, is_loss=True)]

    def places_in(self, circuit: stim.Circuit) -> Places:
        return places_in(circuit)._replace(is_loss=self.is_loss)

    def onsets(self, places: Places) -> Floats:
        """(places,): the probability of leaking at each."""
        if self.is_stated:
            return np.array(places.places["leak"])
        by_qubit = np.append(self.leak, np.median(self.leak))
        return np.asarray(by_qubit[np.minimum(places.places["qubit"], len(self.leak))] * places.is_gate)

    def survivals(self, places: Places) -> Floats:
        """(places,): that of staying leaked from the qubit's place before."""
        epochs, previous = places.places["epoch"], places.places["previous"]
        relaxing = (1 - self.relax) ** np.maximum(epochs - epochs[previous], 0)
        return np.where(previous == NONE, 0, places.places["stay"] if self.is_stated else relaxing)

    def occupancies(self, places: Places) -> Floats:
        """(places,): that of being leaked."""
        out = self.onsets(places)
        _accumulate(np.ascontiguousarray(places.places["previous"]), self.survivals(places), out)
        return out


@stage
def _accumulate(previous: Indices, survivals: Floats, out: Floats) -> None:
    for place in range(len(out)):
        out[place] += (1 - out[place]) * survivals[place] * out[previous[place]]
