"""Scratch space for kernels that release the GIL."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class ScratchPool(Generic[T]):
    """Gives each thread its own. What was in use during an exception is dropped, and a pickled pool is empty."""

    def __init__(self) -> None:
        self._idle: list[T] = []

    @contextmanager
    def lend(self, make: Callable[[], T]) -> Iterator[T]:
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = make()
        yield scratch
        self._idle.append(scratch)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScratchPool, ()
