"""Compiled kernels on disk. That takes numba's private API, so where a version lacks it they are compiled afresh."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from toric_dist.support.progress import say

_announcing: ContextVar[bool] = ContextVar("announcing", default=False)


def add_cache(compiled: Any, *, allocates: bool) -> None:
    """numba's public cache is no substitute: after an upgrade, it would serve kernels whose callees have changed."""
    try:
        from toric_dist.support.numba_cache import KernelCache

        compiled._cache = KernelCache(compiled.py_func, allocates=allocates, on_miss=_on_miss)
    except Exception:
        _say_once("note: kernels cannot be cached under this version of numba, so they are compiled on every start")


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """If a kernel must be compiled inside the block, say so; once in a process."""
    token = _announcing.set(True)
    try:
        yield
    finally:
        _announcing.reset(token)


def _on_miss(can_save: bool) -> None:
    if _announcing.get():
        then = "they are then cached" if can_save else "to keep them, name a writable folder in NUMBA_CACHE_DIR"
        _say_once(f"compiling the decoder's kernels; this takes up to a minute, and {then}")


_say_once = functools.cache(say)
