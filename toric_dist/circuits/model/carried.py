"""A circuit and its error model, as the deflated texts that a model file carries."""

import zlib

import numpy as np
import stim

from toric_dist.circuits.model.source import MAX_FILE_CHARACTERS, Source, read_source
from toric_dist.support.arrays import Array


def as_arrays(**sources: Source | None) -> dict[str, Array]:
    texts = {name: str(source).encode() for name, source in sources.items() if source is not None}
    return {name: np.frombuffer(zlib.compress(text), np.uint8) for name, text in texts.items()}


def taken_from(arrays: dict[str, Array], name: str) -> Source | None:
    if name not in arrays:
        return None
    text = zlib.decompressobj().decompress(arrays.pop(name).tobytes(), MAX_FILE_CHARACTERS).decode()
    return read_source(stim.Circuit(text) if name.endswith("circuit") else stim.DetectorErrorModel(text))
