"""How numba is used here: cached on disk, without the GIL, and with arithmetic that may vectorise."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from toric_dist.support.kernel_cache import add_cache

F = TypeVar("F", bound=Callable[..., Any])

# Everything in fastmath except the assumptions that there is no NaN and no infinity.
_OPTIONS: dict[str, Any] = {"fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "error_model": "numpy"}
_ZERO_IS_DEFINED = ir.IntType(1)(0)
_NEWEST_TRIED = 0, 68

# Casts for kernels, which a type checker takes for Python's own numbers. A cast constant also spares a kernel from
# being compiled once for the literal and once for its type.
int64 = cast(Callable[[Any], int], np.int64)
float32 = cast(Callable[[Any], float], np.float32)
boolean = cast(Callable[[Any], bool], np.bool_)
unsigned = cast(Callable[[Any], int], np.uint64)
"""An unsigned index spares numba's check for a negative one."""


def _counting_references(counts: bool) -> dict[str, Any]:
    """The option is private to numba. Without it, kernels are only slower."""
    options = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {"_nrt": counts} if hasattr(options, "_nrt") else {}


def _pipeline(name: str) -> dict[str, Any]:
    """They build on numba's private API, so a version that was never tried gets its own, which only takes longer."""
    if numba.version_info.short > _NEWEST_TRIED:
        return {}
    from toric_dist.support import numba_linking

    return {"pipeline_class": getattr(numba_linking, name)}


INLINED = _pipeline("LinkedOnly") | {"forceinline": True}
"""Options for a small function that only kernels call."""


@intrinsic  # type: ignore[untyped-decorator]
def trailing_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, values: builder.cttz(values[0], _ZERO_IS_DEFINED)


@intrinsic  # type: ignore[untyped-decorator]
def leading_zeros(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, values: builder.ctlz(values[0], _ZERO_IS_DEFINED)


@intrinsic  # type: ignore[untyped-decorator]
def popcount(_: Any, word: Any) -> Any:
    return numba.int64(word), lambda context, builder, signature, values: builder.ctpop(values[0])


def kernel(function: F) -> F:
    """Compile `function`. Indices are not checked, so callers check what comes from outside."""
    return _cached(function, allocates=True)


def stage(function: F) -> F:
    """As `kernel`, for a function that allocates nothing.

    It counts no references, which would otherwise cost more than its work when it is given tuples of arrays.
    """
    return _cached(function, allocates=False)


def _cached(function: F, *, allocates: bool) -> F:
    # Counted references keep a loop from vectorising, until numba's second round of optimisation has pruned them.
    options = _counting_references(allocates) | ({} if allocates else _pipeline("Whole"))
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **options, **_OPTIONS)(function)
    add_cache(compiled, allocates=allocates)
    return cast(F, compiled)


def inner(function: F) -> F:
    """A small part of a `stage`, which is compiled into it and cannot be called from Python."""
    return _without_wrappers(function, forceinline=True)


def called(function: F) -> F:
    """As `inner`, for a large or rare part, which is not worth a copy at every call."""
    return _without_wrappers(function, forceinline=False)  # numba would otherwise do as for its first caller


def view(function: F) -> F:
    """As `inner`, for a few lines that return part of an array. Only numba's own inlining can, without references."""
    return cast(F, numba.njit(inline="always")(function))


def _without_wrappers(function: F, **options: bool) -> F:
    options |= _counting_references(False) | _pipeline("LinkedOnly")
    return cast(F, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options, **_OPTIONS)(function))
