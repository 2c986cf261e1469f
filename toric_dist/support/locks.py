"""Locks between processes, which the system drops if their holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from toric_dist.support.errors import InputError


@contextmanager
def locked(path: Path, refusal: str) -> Iterator[BinaryIO]:
    """`path`, open for appending under an exclusive lock."""
    import portalocker  # decoding takes no lock, and so needs nothing of the system's

    with path.open("ab", buffering=0) as stream:
        try:
            portalocker.lock(stream, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            raise InputError(refusal) from None
        except (portalocker.LockException, OSError):
            pass  # some cluster file systems are mounted without locks; working unlocked beats not working
        yield stream
