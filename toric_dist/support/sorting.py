"""A sort for kernels that allocates nothing, and is linear on keys that are spread out."""

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.compiled import inner

_MANY = 4000
_TOLERANCE = 0.01


@inner
def sort_falling(items: Indices, keys: Floats, buckets: Indices, out: Indices) -> None:
    """Write `items` to `out`, the highest `keys[item]` first. `buckets` is scratch space, longer than `items`."""
    count = len(items)
    lowest = highest = keys[items[0]]
    for item in items:
        lowest = min(lowest, keys[item])
        highest = max(highest, keys[item])
    scale = (count - 1) / (highest - lowest + 1e-3)
    for bucket in range(count + 1):
        buckets[bucket] = 0
    for item in items:
        buckets[int((highest - keys[item]) * scale) + 1] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    for item in items:
        bucket = int((highest - keys[item]) * scale)
        out[buckets[bucket]] = item
        buckets[bucket] += 1
    # A large graph has crowds of nearly equal keys, which would make this last pass quadratic.
    tolerance = _TOLERANCE if count > _MANY else 0
    for place in range(1, count):
        item = out[place]
        while place and keys[out[place - 1]] < keys[item] - tolerance:
            out[place] = out[place - 1]
            place -= 1
        out[place] = item
