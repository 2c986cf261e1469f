"""The target network's value of a syndrome, computed once between two syncs."""

from collections.abc import Mapping

import numpy as np

from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.toric.networks.inference import QFunction

_CAPACITY = 100_000


class TargetValues:
    """A sequential preset draws each transition 32 times, and one value costs it a pass for every perspective."""

    def __init__(self, target: QFunction) -> None:
        self._target = target
        self._known: dict[bytes, float] = {}

    def __call__(self, syndromes: Bits) -> Floats:
        """(shots, n) -> (shots,): the best Q-value of each."""
        if len(self._known) > _CAPACITY:
            self.forget()
        keys = [row.tobytes() for row in np.packbits(syndromes, axis=1)]
        new = {key: shot for shot, key in enumerate(keys) if key not in self._known}
        self._known.update(zip(new, self._target(syndromes[list(new.values())]).max(axis=1).tolist(), strict=True))
        return np.array([self._known[key] for key in keys], np.float32)

    def forget(self) -> None:
        self._known.clear()

    def state(self) -> dict[str, Array]:
        """Saved because a value's last bit can depend on its batch, and a serial run must resume exactly."""
        return {
            "known_syndromes": np.frombuffer(b"".join(self._known), np.uint8),
            "known_values": np.array(list(self._known.values()), np.float32),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        if len(values := state.get("known_values", np.empty(0))):
            keys = (row.tobytes() for row in state["known_syndromes"].reshape(len(values), -1))
            self._known = dict(zip(keys, values.tolist(), strict=True))
