"""Leases, on a file system whose locks do not work."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest
from processes import eventually, started

from toric_dist import InputError
from toric_dist.support import locks
from toric_dist.support.folders import claimed_folder

HOLDER = """
import errno, fcntl, pathlib, socket, sys, time
def no_locks(*arguments):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = fcntl.lockf = no_locks
if sys.argv[1] == "elsewhere":
    socket.gethostname = lambda: "another-node"
from toric_dist.support import folders, locks
locks.LEASE_SECONDS = 1.5
with folders.claimed_folder(pathlib.Path("run"), ""):
    print("holding", flush=True)
    time.sleep(600)
"""


@pytest.fixture(params=["here", "elsewhere"])
def holder(request, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.5)
    with started([sys.executable, "-c", HOLDER, request.param]) as run:
        run.until(lambda: "holding" in run.log)
        run.is_here = request.param == "here"
        assert bool(re.search("another-node", Path("run/.lease").read_text())) != run.is_here
        yield run


def claim():
    return claimed_folder(Path("run"), "")


def test_a_second_job_is_refused_until_the_first_has_died(holder):
    with pytest.raises(InputError, match="in use"), claim():
        pass
    holder.process.kill()
    holder.process.wait()
    with claim():
        assert str(os.getpid()) in Path("run/.lease").read_text()
    assert not list(Path("run").iterdir())


def test_a_suspended_job_keeps_its_folder_on_its_own_node_and_elsewhere_stops_once_it_has_lost_it(holder):
    holder.process.send_signal(signal.SIGSTOP)
    eventually(lambda: holder.process.status() == "stopped")
    if holder.is_here:
        with pytest.raises(InputError, match="in use"), claim():
            pass
        return
    with claim():
        holder.process.send_signal(signal.SIGCONT)
        assert (holder.exit_code(), "has taken over" in holder.log) == (1, True)
