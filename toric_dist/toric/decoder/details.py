"""What the toric code's decoders return."""

from typing import NamedTuple

from toric_dist.support.arrays import Bits, Flags, Floats

MOST_FALLBACKS = 0.05
"""The share of shots above which a model's success says little of its network."""


class Details(NamedTuple):
    corrections: Bits
    """(shots, 4d²): the X part, then the Z part."""
    observables: Bits
    """(shots, 4): the observables that the error is predicted to have flipped."""
    fallbacks: Flags
    """(shots,): where the network left defects, and matching took its place."""
    confidence: Floats | None
    """(shots,): with search, the chance that the chosen logical class is right. NaN far above the threshold."""


def not_the_agents(share: float) -> str:
    return (
        f"the agent left defects in {share:.0%} of the shots and a classical decoder took over, "
        "so the model's success is not the agent's"
    )
