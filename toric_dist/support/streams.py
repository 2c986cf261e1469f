"""Standard streams that the caller has closed. Imports nothing slow, and must run before any file is opened."""

import errno
import io
import os
import sys
from typing import Any, NoReturn


def replace_closed_streams() -> None:
    """Messages are then dropped, and reading shots or writing results is an error that says why."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)  # takes the lowest free number, which a file of ours would otherwise get
            os.set_inheritable(descriptor, True)
    sys.stdin = sys.stdin or io.TextIOWrapper(io.BufferedReader(_Closed("input")))
    sys.stdout = sys.stdout or io.TextIOWrapper(_Closed("output"), write_through=True)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)


class _Closed(io.RawIOBase):
    def __init__(self, direction: str) -> None:
        self._direction = direction

    def readable(self) -> bool:
        return self._direction == "input"

    def writable(self) -> bool:
        return self._direction == "output"

    def readinto(self, buffer: Any) -> NoReturn:
        raise OSError(errno.EBADF, "standard input is closed; name a file with --in")

    def write(self, data: Any) -> int:
        if data:
            raise OSError(errno.EBADF, "standard output is closed, so there is nowhere to print the result")
        return 0
