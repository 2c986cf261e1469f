"""How numba is used here: cached on disk, without the GIL, and with arithmetic that may vectorise."""

import functools
import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Everything in fastmath except the assumptions that there is no NaN and no infinity.
_OPTIONS: dict[str, Any] = {"fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "error_model": "numpy"}
_IMPORT = re.compile(rb"^from toric_dist\.([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]

# Casts for kernels, which a type checker takes for Python's own numbers. A cast constant also spares a kernel from
# being compiled once for the literal and once for its type.
int64 = cast(Callable[[Any], int], np.int64)
float32 = cast(Callable[[Any], float], np.float32)
boolean = cast(Callable[[Any], bool], np.bool_)


def kernel(function: F) -> F:
    """Compile `function`. Indices are not checked, so callers check what comes from outside."""
    return _cached(function)


def stage(function: F) -> F:
    """As `kernel`, for a function that allocates nothing.

    It counts no references, which would otherwise cost more than its work when it is given tuples of arrays.
    """
    return _cached(function, _nrt=False)


def _cached(function: F, **options: bool) -> F:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **options, **_OPTIONS)(function)
    with suppress(RuntimeError):  # a read-only installation and home leave nowhere to cache
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """A small part of a `stage`, which is compiled into it and cannot be called from Python."""
    compiled = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(F, compiled(function))


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own watches the kernel's file but not its imports, and it fails on a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _digest(Path(self._py_func.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # cut short, unreadable, or naming a type that is gone
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


@functools.cache
def _digest(path: Path) -> str:
    """Of a module's source, and that of every module of ours that it imports."""
    source = path.read_bytes()
    modules = [_PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py") for name in _IMPORT.findall(source)]
    digests = [_digest(module) for module in modules if module.is_file()]
    return hashlib.sha256(source + "".join(digests).encode()).hexdigest()
