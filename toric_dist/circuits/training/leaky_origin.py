"""What the task of learning leakage needs to know of a device, wherever that comes from."""

from typing import Any, NamedTuple, Protocol

import stim

from toric_dist.circuits.model.leakage import Leakage
from toric_dist.support.arrays import Bits, Indices


class Truth(NamedTuple):
    """Shots whose classes are known. Events and flags are bit-packed."""

    events: Bits
    classes: Indices
    flags: Bits | None


class LeakyOrigin(Protocol):
    """Only `circuit` is asked for before `prepare`."""

    @property
    def circuit(self) -> stim.Circuit: ...
    @property
    def leakage(self) -> Leakage: ...
    @property
    def has_flags(self) -> bool: ...
    @property
    def stated(self) -> stim.DetectorErrorModel:
        """The circuit's own noise."""

    @property
    def fitted(self) -> stim.DetectorErrorModel:
        """The device's errors, with its leakage spread evenly among them."""

    @property
    def ordinary(self) -> stim.DetectorErrorModel:
        """The device's errors apart from its leakage."""

    @property
    def fitted_circuit(self) -> stim.Circuit | None: ...
    @property
    def truth(self) -> Truth | None:
        """The recorded shots, of which the network sees none."""

    @property
    def history(self) -> dict[str, Any]: ...
    def check(self) -> None: ...
    def prepare(self) -> None: ...
