"""Stop requests. Handlers only set a flag; this module imports nothing slow, so they can go in first."""

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
EXIT_INTERRUPTED = 130
EXIT_PREEMPTED = 75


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
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, request) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def catch_until_exit() -> None:
    """As `stop_requests`, for the rest of the process. A repeated signal must not replace its exit code."""
    request = StopRequest()
    for number in STOP_SIGNALS:
        signal.signal(number, request)
    atexit.register(ignore_stop_signals)  # Python drops its handlers while it shuts down


@contextmanager
def held_back() -> Iterator[None]:
    """Delay the stop signals. A process started inside the block inherits the delay."""
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def ignore_stop_signals() -> None:
    """For child processes: a terminal or Slurm signals the whole group, and the parent decides what follows."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
