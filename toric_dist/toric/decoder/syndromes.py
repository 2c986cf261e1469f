"""The one check of syndromes that come from outside."""

import numpy as np

from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.geometry import MIN_D

_UNLIKELY = 1e-9
_ENOUGH_DEFECTS = 200


class SyndromeLayout(ShotLayout):
    def __init__(self, d: int) -> None:
        super().__init__(2 * d * d, f"at d={d}", observables=4)
        self.d = d
        self.shapes = ((self.width,), (2, d, d))

    def checked(self, rows: Array, where: Where = "shot {}".format) -> Bits:
        bits = super().checked(rows, where)
        for shot, half in np.argwhere(_parities(bits))[:1].tolist():
            checks = ("vertex", "plaquette")[half]
            raise InputError(f"{where(shot)}: the {checks} checks have odd parity; on a torus, defects come in pairs")
        return bits

    def doubt(self, bits: Bits) -> str | None:
        for d in range(MIN_D, self.d):
            if _listed_for(d, bits) or _packed_for(d, bits):
                return f"these look like syndromes of d={d}, and are being read as d={self.d}; check --d"
        return None


def _parities(bits: Bits) -> Bits:
    """(shots, 2)."""
    return np.asarray(np.bitwise_xor.reduce(bits.reshape(len(bits), 2, bits.shape[1] // 2), axis=2))


def _listed_for(d: int, bits: Bits) -> bool:
    """Read from a list of defects, a smaller code's syndromes never reach the later checks."""
    width = 2 * d * d
    if bits[:, width:].any() or _parities(bits[:, :width]).any():
        return False
    reach = bits.shape[1] // 2 if width < bits.shape[1] // 2 else bits.shape[1]  # Z errors light only the first half
    return bool((width / reach) ** (int(bits.sum()) / 2) < _UNLIKELY)


def _packed_for(d: int, bits: Bits) -> bool:
    """Read from b8, several of a smaller code's syndromes make one, and each keeps its padding and parities."""
    width = 2 * d * d
    size = (width + 7) // 8
    stream = np.packbits(bits, axis=1, bitorder="little").ravel()
    smaller = np.unpackbits(stream[: len(stream) // size * size].reshape(-1, size), axis=1, bitorder="little")
    return bool(
        bits.sum() >= _ENOUGH_DEFECTS and not smaller[:, width:].any() and not _parities(smaller[:, :width]).any()
    )
