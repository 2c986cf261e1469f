"""How often a device's qubits leak and for how long, and what follows from that before any shot is seen."""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import stage
from toric_dist.support.schema import number


class Leakage(NamedTuple):
    """The defaults serve the table of flags, for a device of which nothing is known."""

    leak: tuple[float, ...] = (0.001,)
    """For each qubit, at each of its two-qubit gates. A qubit beyond the last has the median."""
    relax: float = 0.25
    """At the end of each epoch. A reset always brings a qubit back."""
    flagged: float = 0.9
    """The share of leaked measurements that are flagged."""
    false_flag: float = 0.001
    is_stated: bool = False
    """Then the circuit's own instructions take the place of `leak` and `relax`."""

    @classmethod
    def stated_in(cls, places: Places) -> "Leakage":
        missed = places.places["missed"][places.places["measurement"] != NONE]
        if not places.reports.size:
            return cls(is_stated=True)
        return cls(flagged=1 - float(missed.mean()), false_flag=0, is_stated=True)

    @classmethod
    def checked(cls, stored: dict[str, Any]) -> "Leakage":
        leak = tuple(number("leak", each, 0, 1) for each in stored["leak"]) or cls().leak
        relax, flagged, false_flag = (number(name, stored[name], 0, 1) for name in cls._fields[1:-1])
        return cls(leak, relax, flagged, false_flag, bool(stored["is_stated"]))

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
