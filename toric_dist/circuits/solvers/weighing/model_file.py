"""A circuit's network in a model file, with the error model that it was trained on."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.inputs.leakage.network import shapes_of as leakage_shapes
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.source import MAX_FILE_CHARACTERS, Source, read_source
from toric_dist.circuits.solvers.weighing.network import shapes_of
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.arrays import Array
from toric_dist.support.schema import number

BUNDLED = "circuit"
_ERROR_MODEL = "error_model"
_LEAKAGE = "leakage."


class LeakageModel(NamedTuple):
    circuit: stim.Circuit
    rates: Leakage
    fitted: stim.DetectorErrorModel
    """With the leakage spread evenly. If there are `weights`, the model's own error model is without it."""
    has_flags: bool
    """Whether the device's shots had."""
    weights: dict[str, Array] = {}  # noqa: RUF012 (never changed)
    doubtful: float = 0.0
    calibrations: tuple[tuple[float, float], ...] = ((1, 0), (1, 0))
    """As in `LeakyDecoder`."""


class CircuitModel(NamedTuple):
    weights: dict[str, Array]
    is_for_matching: bool
    """The features of an edge are not those of a longer component, so a network serves one method."""
    error_model: stim.DetectorErrorModel | None
    """None if it was trained on many circuits."""
    history: dict[str, Any]
    leakage: LeakageModel | None = None

    @property
    def width(self) -> int:
        return len(self.weights["stem.bias"])


def save_circuit_model(path: Path, model: CircuitModel) -> None:
    arrays = dict(model.weights)
    if model.error_model is not None:
        arrays[_ERROR_MODEL] = _deflated(model.error_model)
    network: dict[str, Any] = {"width": model.width, "method": "matching" if model.is_for_matching else "ensemble"}
    if leakage := model.leakage:
        texts = {"circuit": _deflated(leakage.circuit), "fitted": _deflated(leakage.fitted)}
        arrays |= {_LEAKAGE + name: array for name, array in (leakage.weights | texts).items()}
        network["leakage"] = {name: getattr(leakage, name) for name in ("has_flags", "doubtful", "calibrations")}
        network["leakage"]["rates"] = leakage.rates._asdict()
    write_model(path, StoredModel("circuit", network, model.history, arrays))


def load_circuit_model(path: Path) -> CircuitModel:
    stored = read_model(path, "circuit")
    with blaming_damage(path):
        error_model = None
        if (compressed := stored.arrays.pop(_ERROR_MODEL, None)) is not None:
            error_model = read_source(stim.DetectorErrorModel(_inflated(compressed)))
        leakage = _leakage_in(stored) if "leakage" in stored.network else None
        width = number("width", stored.network["width"], 1, 4096, whole=True)
        if {name: array.shape for name, array in stored.arrays.items()} != shapes_of(width):
            raise ValueError("its weights do not fit the network that it describes")
        is_for_matching = stored.network["method"] == "matching"
        return CircuitModel(stored.arrays, is_for_matching, error_model, stored.history, leakage)


def _leakage_in(stored: StoredModel) -> LeakageModel:
    """Takes its arrays out of `stored`."""
    names = [name for name in stored.arrays if name.startswith(_LEAKAGE)]
    weights = {name.removeprefix(_LEAKAGE): stored.arrays.pop(name) for name in names}
    circuit = read_source(stim.Circuit(_inflated(weights.pop("circuit"))))
    fitted = read_source(stim.DetectorErrorModel(_inflated(weights.pop("fitted"))))
    if weights and {name: array.shape for name, array in weights.items()} != leakage_shapes(len(weights["own"])):
        raise ValueError("its weights for leakage do not fit their network")
    told = stored.network["leakage"]
    doubtful = number("doubtful", told["doubtful"], 0, 1)
    without, with_flags = ((float(slope), float(shift)) for slope, shift in told["calibrations"])
    rates = Leakage.checked(told["rates"])
    return LeakageModel(circuit, rates, fitted, bool(told["has_flags"]), weights, doubtful, (without, with_flags))


def _deflated(source: Source) -> Array:
    return np.frombuffer(zlib.compress(str(source).encode()), np.uint8)


def _inflated(array: Array) -> str:
    return zlib.decompressobj().decompress(array.tobytes(), MAX_FILE_CHARACTERS).decode()
