"""Decoders travel between processes as one piece."""

import pickle
from typing import Any


class PickledWhole:
    """joblib would otherwise make large arrays read-only, and numba would compile anew for those."""

    _decoding: Any

    def __getstate__(self) -> bytes:
        return pickle.dumps(self._decoding)

    def __setstate__(self, state: bytes) -> None:
        self._decoding = pickle.loads(state)
