"""A circuit's network in a model file, with the circuit and the error model that it was trained on."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.inputs.leakage.network import shapes_of as leakage_shapes
from toric_dist.circuits.model.carried import as_arrays, taken_from
from toric_dist.circuits.model.identity import is_alike
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.source import digest_of, error_model_of, read_source
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE, Guide
from toric_dist.circuits.solvers.weighing.network import shapes_of
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError
from toric_dist.support.schema import number

BUNDLED = "circuit"
UNFITTED = "start", "untrained"
"""What a history says was `kept`, where the circuit's own noise did best on a device's shots."""
_FIRST_TO_CARRY = 7  # the format version from which a model holds its circuit
_LEAKAGE, _GUIDE = "leakage.", "guide."


class LeakageModel(NamedTuple):
    rates: Leakage
    fitted: stim.DetectorErrorModel
    """With the leakage spread evenly. If it `is_followed`, the model's own error model is without it."""
    has_flags: bool
    """Whether the device's shots had."""
    weights: dict[str, Array] = {}  # noqa: RUF012 (never changed)
    doubtful: float = 0.0
    calibrations: tuple[tuple[float, float], ...] = ((1, 0), (1, 0))
    """As in `LeakyDecoder`."""
    is_followed: bool = False
    """Even where no flags are given: by the network, or else by inference."""


class CircuitModel(NamedTuple):
    weights: dict[str, Array]
    """The scorer's. A run that learns a guide has none."""
    is_for_matching: bool
    """The features of an edge are not those of a longer component, so a network serves one method."""
    error_model: stim.DetectorErrorModel | None
    """None if it was trained on many circuits."""
    history: dict[str, Any]
    circuit: stim.Circuit | None = None
    """None if it was trained on an error model, or on many circuits."""
    leakage: LeakageModel | None = None
    guide: Guide | None = None
    fitted_circuit: stim.Circuit | None = None
    """With the gates' rates that were fitted to a device."""

    @property
    def width(self) -> int:
        return len(self.weights.get("stem.bias", ()))


def save_circuit_model(path: Path, model: CircuitModel) -> None:
    arrays = model.weights | as_arrays(
        error_model=model.error_model, circuit=model.circuit, fitted_circuit=model.fitted_circuit
    )
    network: dict[str, Any] = {"width": model.width, "method": "matching" if model.is_for_matching else "ensemble"}
    if model.guide:
        arrays |= {_GUIDE + name: array for name, array in model.guide._asdict().items()}
    if leakage := model.leakage:
        texts = as_arrays(fitted=leakage.fitted)
        arrays |= {_LEAKAGE + name: array for name, array in (leakage.weights | texts).items()}
        network["leakage"] = {
            name: getattr(leakage, name) for name in ("has_flags", "doubtful", "calibrations", "is_followed")
        }
        network["leakage"]["rates"] = leakage.rates._asdict()
    write_model(path, StoredModel("circuit", network, model.history, arrays))


def load_circuit_model(path: Path) -> CircuitModel:
    stored = read_model(path, "circuit")
    with blaming_damage(path):
        error_model, circuit, fitted = (
            taken_from(stored.arrays, name) for name in ("error_model", "circuit", "fitted_circuit")
        )
        if stored.written_at < _FIRST_TO_CARRY and circuit is None and error_model is not None:
            circuit = _circuit_named_by(stored.history, error_model)
        leakage = _leakage_in(stored) if "leakage" in stored.network else None
        guide = _guide_in(stored) if _GUIDE + "head" in stored.arrays else None
        width = number("width", stored.network["width"], 0, 4096, whole=True)
        if {name: array.shape for name, array in stored.arrays.items()} != (shapes_of(width) if width else {}):
            raise ValueError("its weights do not fit the network that it describes")
        is_for_matching = stored.network["method"] == "matching"
        return CircuitModel(
            stored.arrays, is_for_matching, error_model, stored.history, circuit, leakage, guide, fitted
        )


def _guide_in(stored: StoredModel) -> Guide:
    """Takes its arrays out of `stored`."""
    guide = Guide._make(stored.arrays.pop(_GUIDE + name).astype(np.float32) for name in Guide._fields)
    if any(own.shape != blank.shape or not np.isfinite(own).all() for own, blank in zip(guide, NO_GUIDE, strict=True)):
        raise ValueError("its guide's weights do not fit their network")
    return guide


def _circuit_named_by(history: dict[str, Any], error_model: stim.DetectorErrorModel) -> stim.Circuit | None:
    """An earlier model has only a path. What lies there now counts only if it is provably the same circuit."""
    path = Path(history.get("settings", {}).get("circuit", ""))
    with suppress(InputError):
        if path.is_file() and isinstance(found := read_source(path), stim.Circuit):
            if recorded := history.get("recorded"):
                return found if recorded["circuit"] == digest_of(found) else None
            return found if is_alike(error_model_of(found), error_model) else None
    return None


def _leakage_in(stored: StoredModel) -> LeakageModel:
    """Takes its arrays out of `stored`."""
    names = [name for name in stored.arrays if name.startswith(_LEAKAGE)]
    weights = {name.removeprefix(_LEAKAGE): stored.arrays.pop(name) for name in names}
    if (fitted := taken_from(weights, "fitted")) is None:
        raise ValueError("it lacks its fitted error model")
    if weights and {name: array.shape for name, array in weights.items()} != leakage_shapes(len(weights["own"])):
        raise ValueError("its weights for leakage do not fit their network")
    told = stored.network["leakage"]
    doubtful = number("doubtful", told["doubtful"], 0, 1)
    without, with_flags = ((float(slope), float(shift)) for slope, shift in told["calibrations"])
    rates = Leakage.checked(told["rates"])
    return LeakageModel(
        rates,
        fitted,
        bool(told["has_flags"]),
        weights,
        doubtful,
        (without, with_flags),
        bool(told.get("is_followed", weights)),
    )
