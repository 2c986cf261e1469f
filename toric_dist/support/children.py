"""Starting child processes that need no `__main__` guard, ignore stop signals and never outlive their parent."""

import multiprocessing
import os
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

from toric_dist.support.signals import held_back, ignore_stop_signals

SPAWN = multiprocessing.get_context("spawn")


def start_tracker() -> None:
    """Start the process that removes the queues' semaphores if we are killed. SIGUSR1 and SIGHUP must not end it."""
    if os.name == "posix":
        with held_back():
            resource_tracker.ensure_running()


@contextmanager
def spawning() -> Iterator[None]:
    """Start processes inside this block.

    A spawned child runs the user's script again, in case its target is defined there. Ours never are, so the
    script is hidden, and works whether or not it has a guard.
    """
    start_tracker()
    script = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        with held_back():
            yield
    finally:
        sys.modules["__main__"] = script


def settle_in() -> None:
    """A child's first call."""
    ignore_stop_signals()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
