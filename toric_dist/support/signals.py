"""Stop signals. This module imports nothing slow, so that its handlers can go in first."""

import _thread
import atexit
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP") if hasattr(signal, name)]
"""Windows has only the first two."""
EXIT_INTERRUPTED = 130
EXIT_PREEMPTED = 75
_RETRY_SECONDS = 0.02


class StopRequest:
    """The first stop signal received, or 0."""

    def __init__(self) -> None:
        self.signal = 0

    def __call__(self, number: int, frame: object) -> None:
        self.signal = self.signal or number


def exit_code(stop_signal: int) -> int:
    if not stop_signal:
        return 0
    return EXIT_INTERRUPTED if stop_signal == signal.SIGINT else EXIT_PREEMPTED


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """Catch the stop signals inside the block. Nested blocks share one request, so an early signal is kept."""
    outer = signal.getsignal(signal.SIGTERM)
    request = outer if isinstance(outer, StopRequest) else StopRequest()
    numbers = _heeded() if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, request) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def catch_until_exit() -> None:
    """As `stop_requests`, for the rest of the process. A repeated signal must not replace its exit code."""
    request = StopRequest()
    for number in _heeded():
        signal.signal(number, request)
    atexit.register(ignore_stop_signals)  # Python drops its handlers while it shuts down


def unwind_on_signals() -> None:
    """A stop signal raises SystemExit, so that drafts are removed and `eval` reports what it has."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _unwind)
    atexit.register(ignore_stop_signals)


class _Stopped(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _unwind(number: int, frame: FrameType | None) -> None:
    """Not during an import, since extension modules turn an exception there into an ImportError or a crash."""
    if any("importlib._bootstrap" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)):
        _thread.start_new_thread(_signal_again, (number,))  # `threading` takes locks, which a handler must not
    else:
        sys.unraisablehook = _raise_again_if_swallowed
        raise _Stopped(number)


def _raise_again_if_swallowed(unraisable: Any) -> None:
    """As by a destructor, or by one of the callbacks that numba makes while it compiles.

    Other errors are dropped: a stop can leave an object half closed, and its destructor then fails.
    """
    if isinstance(unraisable.exc_value, _Stopped):
        _thread.start_new_thread(_signal_again, (unraisable.exc_value.number,))


def _signal_again(number: int) -> None:
    time.sleep(_RETRY_SECONDS)
    if hasattr(signal, "pthread_kill"):  # only a real signal ends a wait for input
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        _thread.interrupt_main(signal.Signals(number))


def _heeded() -> list[signal.Signals]:
    """A run outlives its terminal under nohup."""
    return [each for each in STOP_SIGNALS if each.name != "SIGHUP" or signal.getsignal(each) != signal.SIG_IGN]


@contextmanager
def held_back() -> Iterator[None]:
    """Delay the stop signals. A process started inside the block inherits the delay."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def ignore_stop_signals() -> None:
    """For child processes: a terminal or Slurm signals the whole group, and the parent decides what follows."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
