"""A circuit's network in a model file, with the error model that it was trained on."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.errors.source import MAX_FILE_CHARACTERS, read_source
from toric_dist.circuits.network import PieceNetwork
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.schema import number
from toric_dist.training.network import restored

BUNDLED = "circuit"
_ERROR_MODEL = "error_model"


class CircuitModel(NamedTuple):
    network: PieceNetwork
    error_model: stim.DetectorErrorModel | None
    """None if it was trained on many circuits."""
    history: dict[str, Any]


def save_circuit_model(path: Path, model: CircuitModel) -> None:
    arrays = model.network.named_arrays()
    if model.error_model is not None:
        arrays[_ERROR_MODEL] = np.frombuffer(zlib.compress(str(model.error_model).encode()), np.uint8)
    write_model(path, StoredModel("circuit", {"width": model.network.width}, model.history, arrays))


def load_circuit_model(path: Path) -> CircuitModel:
    stored = read_model(path, "circuit")
    with blaming_damage(path):
        error_model = None
        if (compressed := stored.arrays.pop(_ERROR_MODEL, None)) is not None:
            text = zlib.decompressobj().decompress(compressed.tobytes(), MAX_FILE_CHARACTERS).decode()
            error_model = read_source(stim.DetectorErrorModel(text))
        width = number("width", stored.network["width"], 1, 4096, whole=True)
        return CircuitModel(restored(lambda: PieceNetwork(width), stored.arrays), error_model, stored.history)
