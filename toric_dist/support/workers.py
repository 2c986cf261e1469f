"""A pool of processes that ends at once, with its `with` block or with its parent."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any, Self, TypeVar

from toric_dist.support.children import SPAWN, settle_in, spawning, start_tracker
from toric_dist.support.errors import ToricDistError

T = TypeVar("T")


class Workers:
    def __init__(self, count: int) -> None:
        start_tracker()
        self._pool = ProcessPoolExecutor(count, SPAWN, initializer=settle_in)
        self._processes: set[BaseProcess] = set()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        others = multiprocessing.active_children()
        with spawning():  # the pool starts its processes as work arrives
            future = self._pool.submit(function, *arguments)
            self._processes |= set(multiprocessing.active_children()) - set(others)
        return future

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        for process in self._processes:
            process.kill()
        self._pool.shutdown(cancel_futures=True)
        if isinstance(error, BrokenProcessPool):
            raise ToricDistError(
                "a worker process was killed, perhaps for lack of memory; try fewer --workers"
            ) from None
