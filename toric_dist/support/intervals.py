"""Error bars on counts."""

import math


def wilson(hits: float, trials: int, z: float = 1.96) -> tuple[float, float]:
    """The Wilson score interval, at 95% by default.

    >>> [round(end, 4) for end in wilson(81, 263)]
    [0.2553, 0.3662]
    """
    if not trials:
        return 0.0, 1.0
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(hits * (trials - hits) / trials + z * z / 4) / (trials + z * z)
    return centre - half if hits else 0.0, centre + half if hits < trials else 1.0
