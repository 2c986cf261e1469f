"""One writer at a time. Many cluster file systems have no locks, or only within a node, so this needs none."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from toric_dist.support.errors import InputError, ToricDistError
from toric_dist.support.progress import say

LEASE_SECONDS = 30.0
"""A holder that is silent for this long counts as dead. On its own host, its death is seen at once."""
_RENEWALS = 15  # in that time


@contextmanager
def locked(lease_file: Path, refusal: str) -> Iterator[None]:
    import filelock  # decoding takes no lock

    lease = filelock.SoftFileLease(
        lease_file, lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / _RENEWALS, on_compromise=_give_way
    )
    renewals: set[int] = set()
    while True:
        with suppress(filelock.Timeout):
            lease.acquire(timeout=LEASE_SECONDS / _RENEWALS / 10)
            break
        is_first_look = not renewals
        with suppress(FileNotFoundError), lease_file.open("rb") as stream:  # opening makes NFS look again
            renewals.add(os.fstat(stream.fileno()).st_mtime_ns)
        if len(renewals) > 1 or _lives_here(lease.owner):
            raise InputError(refusal)
        if is_first_look:
            say(f"waiting up to {LEASE_SECONDS:.0f} s to see whether the job that holds {lease_file} is alive")
    try:
        yield
    finally:
        lease.release()


def _lives_here(owner: Any) -> bool:
    """Such a holder keeps its lease even while it is suspended."""
    import psutil

    with suppress(psutil.Error):
        is_here = owner and owner.hostname.startswith(socket.gethostname()) and owner.pid != os.getpid()
        return bool(is_here and psutil.Process(owner.pid).status() != psutil.STATUS_ZOMBIE)
    return False


def _give_way(loss: Any) -> None:
    """This job was cut off for so long that another took over. Even a last checkpoint would now do harm."""
    if loss.reason == "owner-changed":
        say(f"error: another job has taken over {loss.lock_file}, so this one stops without writing more")
        os._exit(ToricDistError.exit_code)
