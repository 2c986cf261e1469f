"""The one check of syndromes that come from outside."""

import functools

import numpy as np

from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.packing import unpacked
from toric_dist.storage.shots.plausibility import FEWEST_SHOTS, MOST_EXAMINED, Expectations, is_a_sample
from toric_dist.support.arrays import Array, Bits
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.geometry import MIN_D, lattice_of

_UNLIKELY = 1e-9
_ENOUGH_DEFECTS = 200
_ENOUGH_SHOTS = 256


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

    def doubt(self, rows: Bits) -> str | None:
        if len(rows) < FEWEST_SHOTS:
            return None
        bits = unpacked(rows[:_ENOUGH_SHOTS], self.width)
        smaller = [d for d in range(MIN_D, self.d) if _listed_for(d, bits) or _packed_for(d, rows[:_ENOUGH_SHOTS])]
        if smaller and is_a_sample(rows[:_ENOUGH_SHOTS], bits.mean(axis=0)):
            return f"these look like syndromes of d={smaller[0]}, and are being read as d={self.d}; check --d"
        doubt = _expectations(self.d).doubt(rows, has_own_priors=True)
        return doubt and f"{doubt}. For a toric code in your own numbering, give its check matrices"


@functools.lru_cache(1)
def _expectations(d: int) -> Expectations:
    """X, Y and Z on each qubit, at a rate above any that matters: the syndromes then say how much lower theirs is."""
    checks = lattice_of(d).checks_of
    detectors = np.concatenate([checks[:, :2].ravel(), checks[:, 2:].ravel(), checks.ravel()])
    owners = np.repeat(np.arange(3 * len(checks)), np.repeat([2, 2, 4], len(checks)))
    return Expectations(min(len(checks), MOST_EXAMINED), np.ones(3 * len(checks)), owners, detectors)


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


def _packed_for(d: int, rows: Bits) -> bool:
    """Read from b8, several of a smaller code's syndromes make one, and each keeps its padding and parities."""
    width = 2 * d * d
    size = (width + 7) // 8
    stream = rows.ravel()
    smaller = np.unpackbits(stream[: len(stream) // size * size].reshape(-1, size), axis=1, bitorder="little")
    return bool(
        smaller.sum() >= _ENOUGH_DEFECTS and not smaller[:, width:].any() and not _parities(smaller[:, :width]).any()
    )
