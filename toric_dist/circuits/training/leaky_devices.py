"""The two ways to know of a device's leakage: from its recorded shots, or from a circuit that states it."""

import functools
from typing import Any

import stim

from toric_dist.circuits.device.leakage_fit import LeakageFit, leakage_alone
from toric_dist.circuits.device.models import MIN_SHOTS, without_leakage
from toric_dist.circuits.device.recording import Recording
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import places_in
from toric_dist.circuits.model.source import read_source
from toric_dist.circuits.training.device_task import PRIOR_FILE, RecordedDevice
from toric_dist.circuits.training.leaky_origin import Truth
from toric_dist.circuits.training.task import OneCircuit
from toric_dist.support import atomic

ORDINARY_FILE = "ordinary.dem"


class StatedLeakage(OneCircuit):
    truth = None

    @functools.cached_property
    def leakage(self) -> Leakage:
        return Leakage.stated_in(places_in(self.circuit))

    @property
    def has_flags(self) -> bool:
        return self.leakage.is_loss or bool(places_in(self.circuit).reports.size)

    @property
    def history(self) -> dict[str, Any]:
        return {}

    @property
    def ordinary(self) -> stim.DetectorErrorModel:
        return self.error_model

    stated = fitted = ordinary

    def check(self) -> None:
        self._require_unchanged()  # leakage may be all of its noise


class RecordedLeakage(RecordedDevice):
    @functools.cached_property
    def leakage(self) -> Leakage:
        return Leakage.checked(self._manifest["leakage"])

    @property
    def has_flags(self) -> bool:
        return self._input("flags.npy").exists() or bool(
            self.leakage.is_stated and places_in(self.circuit).reports.size
        )

    @property
    def history(self) -> dict[str, Any]:
        return {"recorded": self._manifest["fingerprint"]}

    @property
    def fitted(self) -> stim.DetectorErrorModel:
        return self.error_model

    @functools.cached_property
    def stated(self) -> stim.DetectorErrorModel:
        return read_source(self._input(PRIOR_FILE))

    @functools.cached_property
    def ordinary(self) -> stim.DetectorErrorModel:
        return read_source(self._input(ORDINARY_FILE))

    @property
    def truth(self) -> Truth | None:
        if not self._manifest["labelled"]:
            return None
        return Truth(*self._recorded, self._mapped("flags") if self._input("flags.npy").exists() else None)

    def _keep_leakage(self, recording: Recording, fit: LeakageFit | None) -> dict[str, Any]:
        assert fit
        ordinary = self._prior.dem
        if fit.leakage.is_loss and not fit.leakage.is_stated and recording.flags is not None:
            if len(whole := recording.events[~recording.flags.any(axis=1)]) >= MIN_SHOTS:  # in which no atom was lost
                ordinary = without_leakage(self._prior, whole, None)
        elif not fit.leakage.is_stated:
            ordinary = without_leakage(self._prior, recording.events, lambda: leakage_alone(self.circuit, fit.leakage))
        atomic.write_bytes(self._input(ORDINARY_FILE), f"{ordinary}\n".encode())
        return {"leakage": fit.leakage._asdict()}
