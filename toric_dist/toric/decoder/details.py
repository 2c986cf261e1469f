"""What the toric code's decoders return."""

from typing import NamedTuple

from toric_dist.support.arrays import Bits, Flags, Floats


class Details(NamedTuple):
    corrections: Bits
    """(shots, 4d²): the X part, then the Z part."""
    observables: Bits
    """(shots, 4): the observables that the error is predicted to have flipped."""
    fallbacks: Flags
    """(shots,): where the network left defects, and matching took its place."""
    confidence: Floats | None
    """(shots,): with search, the chance that the chosen logical class is right. NaN far above the threshold."""
