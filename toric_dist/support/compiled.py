"""How numba is used here: cached on disk, without the GIL, and with arithmetic that may vectorise."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Everything in fastmath except the assumptions that there is no NaN and no infinity.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: F) -> F:
    """Compile `function`. Indices are not checked, so callers check what comes from outside."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only installation and home leave nowhere to cache
        return cast(F, numba.njit(**options)(function))
