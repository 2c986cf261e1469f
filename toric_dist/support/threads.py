"""Blocks of work on several threads, for kernels that release the GIL."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_in_order(function: Callable[[T], R], jobs: Iterable[T], workers: int) -> Generator[R, None, None]:
    """Reads only a few jobs ahead. The first is done alone, so that what is built on first use is built once."""
    jobs = iter(jobs)
    for job in jobs:
        yield function(job)
        if workers > 1:
            break
    pool = ThreadPoolExecutor(workers)
    sent: deque[Future[R]] = deque()
    try:
        for job in jobs:
            sent.append(pool.submit(function, job))
            if len(sent) > 2 * workers:
                yield sent.popleft().result()
        while sent:
            yield sent.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
