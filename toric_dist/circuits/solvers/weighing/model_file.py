"""A circuit's network in a model file, with the error model that it was trained on."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.model.source import MAX_FILE_CHARACTERS, read_source
from toric_dist.circuits.solvers.weighing.network import shapes_of
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.arrays import Array
from toric_dist.support.schema import number

BUNDLED = "circuit"
_ERROR_MODEL = "error_model"


class CircuitModel(NamedTuple):
    weights: dict[str, Array]
    is_for_matching: bool
    """The features of an edge are not those of a longer component, so a network serves one method."""
    error_model: stim.DetectorErrorModel | None
    """None if it was trained on many circuits."""
    history: dict[str, Any]

    @property
    def width(self) -> int:
        return len(self.weights["stem.bias"])


def save_circuit_model(path: Path, model: CircuitModel) -> None:
    arrays = dict(model.weights)
    if model.error_model is not None:
        arrays[_ERROR_MODEL] = np.frombuffer(zlib.compress(str(model.error_model).encode()), np.uint8)
    network = {"width": model.width, "method": "matching" if model.is_for_matching else "ensemble"}
    write_model(path, StoredModel("circuit", network, model.history, arrays))


def load_circuit_model(path: Path) -> CircuitModel:
    stored = read_model(path, "circuit")
    with blaming_damage(path):
        error_model = None
        if (compressed := stored.arrays.pop(_ERROR_MODEL, None)) is not None:
            text = zlib.decompressobj().decompress(compressed.tobytes(), MAX_FILE_CHARACTERS).decode()
            error_model = read_source(stim.DetectorErrorModel(text))
        width = number("width", stored.network["width"], 1, 4096, whole=True)
        if {name: array.shape for name, array in stored.arrays.items()} != shapes_of(width):
            raise ValueError("its weights do not fit the network that it describes")
        is_for_matching = stored.network.get("method", "matching") == "matching"
        return CircuitModel(stored.arrays, is_for_matching, error_model, stored.history)
