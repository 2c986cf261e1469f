"""toric-dist as a sinter decoder."""

import os
from typing import TYPE_CHECKING

from toric_dist.support.errors import missing_extra

if TYPE_CHECKING:
    import sinter

_EFFORTS = (1, 4, 16, 64)


def sinter_decoders(model: str | os.PathLike[str] | None = None, *, search: int = 0) -> dict[str, "sinter.Decoder"]:
    """Custom decoders for sinter: `toric-dist`, and `toric-dist-search-K` for K = 1, 4, 16 and 64.

    Args:
        model: a run folder or a model file; by default the bundled model that suits each circuit.
        search: the effort of the decoder named `toric-dist`.

    >>> list(sinter_decoders())[:2]
    ['toric-dist', 'toric-dist-search-1']
    """
    try:
        from toric_dist.api.sinter_decoder import SinterDecoder
    except ImportError:
        raise missing_extra("sinter_decoders", "sinter") from None
    efforts = {"toric-dist": search, **{f"toric-dist-search-{effort}": effort for effort in _EFFORTS}}
    return {name: SinterDecoder(model, effort) for name, effort in efforts.items()}
