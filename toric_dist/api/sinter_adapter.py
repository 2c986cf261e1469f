"""toric-dist as a sinter decoder."""

import os
from typing import TYPE_CHECKING

from toric_dist.support.errors import missing_extra
from toric_dist.support.schema import number

if TYPE_CHECKING:
    import sinter

_EFFORTS = (1, 4, 16, 64)
_CONFIDENCES = (0.9, 0.99, 0.999, 0.9999)


def sinter_decoders(
    model: str | os.PathLike[str] | None = None, *, search: int = 0, min_confidence: float = 0
) -> dict[str, "sinter.Decoder | sinter.Sampler"]:
    """Custom decoders for sinter: `toric-dist`, and `toric-dist-search-K` for K = 1, 4, 16 and 64.

    `toric-dist-confidence-C`, for C = 0.9, 0.99, 0.999 and 0.9999, discards the shots whose confidence is below C.
    `toric-dist-gaps` counts all shots by their confidence, from which `analyze family --curve` draws every such cut.

    Args:
        model: a run folder or a model file; by default the bundled model that suits each circuit.
        search: the effort of the decoder named `toric-dist`.
        min_confidence: below it, the others discard a shot too.

    >>> list(sinter_decoders())[:2]
    ['toric-dist', 'toric-dist-search-1']
    """
    try:
        from toric_dist.api.sinter_decoder import GapSampler, SinterDecoder
    except ImportError:
        raise missing_extra("sinter_decoders", "sinter") from None
    efforts = {"toric-dist": search, **{f"toric-dist-search-{effort}": effort for effort in _EFFORTS}}
    least = number("min_confidence", min_confidence, 0, 1)
    decoders = {name: SinterDecoder(model, effort, least) for name, effort in efforts.items()}
    decoders |= {f"toric-dist-confidence-{bar}": SinterDecoder(model, search, bar) for bar in _CONFIDENCES}
    return {**decoders, "toric-dist-gaps": GapSampler(model, search)}
